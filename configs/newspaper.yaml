# A newspaper made of other people's feeds. Fill in `sources`, and then:
#   xtreenet serve --config configs/newspaper.yaml
#   curl localhost:7380/v1/subscriptions -d '{"text": "oil OR gas", "dedup": "near", "since": "1d"}'
# A feed reader can read the result at http://localhost:7380/v1/subscriptions/ID/feed.
# SIGHUP reloads this file and the OPML files that it names.

poll_interval: 15m          # for sources with no interval of their own

sources:
  # - https://news.example/rss
  # - url: https://wire.example/markets.atom
  #   name: Wire            # the items' source
  #   topics: [business]    # added to every item
  #   interval: 2m
  # - opml: subscriptions.opml    # a feed reader's export; its folders become topics

retention:
  max_age: 30d

# If hubs can reach the router at this address, feeds that name a WebSub hub are pushed as they change.
# public_url: https://paper.example

# Webhooks and WebSub subscribers must be at public addresses, or in these networks.
# callbacks:
#   allow: [192.168.1.0/24]
