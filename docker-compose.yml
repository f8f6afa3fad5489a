services:
  sider:
    build: .
    ports:
      - '127.0.0.1:7963:7963'
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
