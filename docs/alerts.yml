# Example alert rules for Prometheus: name this file under rule_files.
groups:
  - name: sider
    rules:
      # A dead server has no metrics of its own. This finds it in a job named sider, or by its metrics of the last day.
      - alert: SiderDown
        expr: up{job="sider"} == 0 or (up == 0 and on (job, instance) last_over_time(sider_build_info[1d]))
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} does not answer'
      # Service discovery may remove a dead server from its job, and then there is no "up" for it either.
      - alert: SiderGone
        expr: count by (job) (last_over_time(sider_build_info[1h])) unless on (job) up
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The job {{ $labels.job }} has no Sider server left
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
      - alert: SiderHeapNearLimit
        expr: sider_heap_used_bytes / sider_heap_max_bytes >= 0.9
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is at 90% of the data's share of the V8 heap; raise --max-old-space-size"
      - alert: SiderClientHeapNearLimit
        expr: sider_client_heap_used_bytes / sider_client_heap_max_bytes >= 0.7
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} is about to refuse waits and subscriptions; raise --max-old-space-size'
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
      - alert: SiderJobsWaiting
        expr: sider_jobs_oldest_ready_seconds > 300
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: 'a job of {{ $labels.scope }} {{ $labels.queue }} has been ready for over five minutes; are its workers running?'
      - alert: SiderJobsDead
        expr: sider_jobs{state="dead"} > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.scope }} {{ $labels.queue }} has dead jobs; see sider jobs dead'
