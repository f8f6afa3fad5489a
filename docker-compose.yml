services:
  sider:
    build: .
    ports:
      - '127.0.0.1:7963:7963'
    environment:
      # The port is published on loopback alone. Set SIDER_PASSWORD before you publish it further.
      SIDER_INSECURE: 'true'
    volumes:
      - data:/data
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
volumes:
  data:
