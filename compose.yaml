# A hosted instance: see docs/hosting.md.
x-influence: &influence
  build: .
  restart: unless-stopped
  init: true
  depends_on: [redis]
  volumes: [data:/data]
  environment:
    INFLUENCE_REDIS_URL: redis://redis:6379/0
    INFLUENCE_PASSWORD: ${INFLUENCE_PASSWORD:?Choose an access password}
    INFLUENCE_ALLOWED_HOSTS: ${INFLUENCE_ALLOWED_HOSTS:-}
    INFLUENCE_PATH_PREFIX: ${INFLUENCE_PATH_PREFIX:-}
    INFLUENCE_RETENTION_DAYS: ${INFLUENCE_RETENTION_DAYS:-0}

services:
  web:
    <<: *influence
    ports: ["127.0.0.1:8050:8050"] # for a reverse proxy on this machine
  worker:
    <<: *influence
    command: [influence-explorer, worker]
    healthcheck: { disable: true } # the image's check is for the web server
    deploy: { replicas: 2 }
  redis:
    # It holds only what can be computed again, so nothing is saved to disk.
    image: redis:7.2-alpine
    restart: unless-stopped
    command: [redis-server, --save, "", --maxmemory, 2gb, --maxmemory-policy, volatile-lru]

volumes:
  data:
