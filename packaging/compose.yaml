# Two edges and an interior router, for trying things out:  docker compose -f packaging/compose.yaml up
# They have no tokens and no TLS, so their ports are published on loopback only.
name: xtreenet

x-router: &router
  build: { context: .., dockerfile: packaging/Dockerfile }
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  stop_grace_period: 30s

services:
  west:
    <<: *router
    command: [serve, --insecure, --id, west, --peer, "core:7381"]
    ports: ["127.0.0.1:7380:7380"]
    volumes: ["west:/data"]
  core:
    <<: *router
    command: [serve, --insecure, --id, core, --role, interior]
    volumes: ["core:/data"]
  east:
    <<: *router
    command: [serve, --insecure, --id, east, --peer, "core:7381"]
    ports: ["127.0.0.1:7390:7380"]
    volumes: ["east:/data"]

volumes: { west: {}, core: {}, east: {} }
