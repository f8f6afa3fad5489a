# Example alert rules for Prometheus: name this file under rule_files.
groups:
  - name: sider
    rules:
      - alert: SiderBreakerOpen
        expr: max by (job, scope, breaker) (sider_breaker_open) == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: The breaker {{ $labels.breaker }} in scope {{ $labels.scope }} has not closed for a minute
      - alert: SiderConnectionsNearLimit
        expr: sider_connections / sider_connections_max >= 0.9
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} is at 90% of --max-clients; "sider clients" shows who is connected'
      - alert: SiderMemoryNearLimit
        expr: sider_memory_used_bytes / sider_memory_max_bytes >= 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} is at 90% of --max-memory'
      - alert: SiderJournalFailing
        expr: sider_journal_failing == 1
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} cannot write its journal, and refuses writes'
      - alert: SiderNotReady
        expr: sider_ready == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} cannot reach all of Redis'
