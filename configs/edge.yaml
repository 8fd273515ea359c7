# An edge router, with every general setting at its default. All keys are optional.
#   xtreenet serve --config configs/edge.yaml
# Relative paths start from this file's folder.

id: edge-1                  # unique in the overlay; without it, the data folder keeps a generated one
role: edge                  # or interior, which only forwards
data: xtreenet-data
http: 127.0.0.1:7380        # for clients
listen: 127.0.0.1:7381      # for neighbouring routers
peers: []                   # neighbours' listen addresses; one side is enough
join: []                    # or any running router's, and this one chooses its own links
max_links: 7
# advertise: edge-1.example:7381    # where others can dial this one, if not at `listen`
reorganise: { enabled: true, every: 1m, threshold: 0.2, top: 3, delta: 0.1 }
# pool: newsroom            # shares filters with the other edges of this name

# Budgets for routing by whole filters. Past them, an edge receives more items than its filters match.
definitions:
  send: 8MiB                # for this edge's filters, which go to other routers; 0 keeps them here
  hold: 64MiB               # for all the filters that this router passes on or runs

# An unreachable router counts as missing from queries until this time has passed.
forget_routers_after: 24h

# SIGHUP reloads everything below.

insecure: false             # true allows addresses other than loopback without clients and TLS

retention:
  max_age: 7d
  max_size: 10GB
  unread_subscriptions: 30d

limits:
  body: 64MiB
  bodies_at_once: 512MiB
  header_time: 30s
  body_time: 120s
  connections: 20000
  requests_per_second: 50000
  subscriptions: 5000000
  descriptors: 20000000
  callbacks: 10000

# Where others reach this router, if it is behind a proxy. Feeds' links start with it.
# public_url: https://news.example

sources: []                 # feeds to poll; see newspaper.yaml
poll_interval: 15m

callbacks:
  allow: []                 # private networks that webhooks and WebSub may call, such as 10.1.0.0/16

browsers:
  origins: []               # pages that may call the API, such as https://reader.example
  hosts: []                 # other names for a loopback router with no clients, such as a proxy's
