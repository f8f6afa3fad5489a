x-redis: &redis
  profiles: [cluster]
  image: redis:7
  command: redis-server --cluster-enabled yes --cluster-node-timeout 2000 --appendonly yes
  healthcheck: { test: [CMD, redis-cli, ping], interval: 1s }

x-node: &node
  profiles: [cluster]
  build: .
  environment:
    SIDER_ENGINE: redis://redis-1,redis-2,redis-3
    SIDER_INSECURE: 'true'
    SIDER_HTTP_HOSTS: node-1,node-2
  depends_on: { redis-join: { condition: service_completed_successfully } }
  read_only: true
  cap_drop: [ALL]

services:
  sider:
    build: .
    ports:
      - '127.0.0.1:7963-7965:7963-7965'
    environment:
      # The ports are published on loopback alone. Set SIDER_PASSWORD before you publish them further.
      SIDER_INSECURE: 'true'
      SIDER_HTTP_HOSTS: sider
    volumes:
      - data:/data
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]

  # docker compose --profile cluster up node-1 node-2
  redis-1: *redis
  redis-2: *redis
  redis-3: *redis
  redis-4: *redis
  redis-5: *redis
  redis-6: *redis
  redis-join:
    profiles: [cluster]
    image: redis:7
    depends_on:
      redis-1: { condition: service_healthy }
      redis-2: { condition: service_healthy }
      redis-3: { condition: service_healthy }
      redis-4: { condition: service_healthy }
      redis-5: { condition: service_healthy }
      redis-6: { condition: service_healthy }
    command:
      - sh
      - -c
      - >-
        redis-cli -h redis-1 cluster info | grep -q cluster_slots_assigned:16384 ||
        redis-cli --cluster create redis-1:6379 redis-2:6379 redis-3:6379 redis-4:6379 redis-5:6379 redis-6:6379
        --cluster-replicas 1 --cluster-yes
  node-1:
    <<: *node
    ports: ['127.0.0.1:7973-7975:7963-7965']
  node-2:
    <<: *node
    ports: ['127.0.0.1:7983-7985:7963-7965']

volumes:
  data:
