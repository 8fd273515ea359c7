# Common Alerting Protocol (CAP 1.1 and 1.2) alerts: bare, in an EDXL-DE envelope, or inside an Atom entry.
#
#   xtreenet serve --config configs/cap.yaml
#
# Subscribe to the topic /cap/extreme, or to /cap/*/met for weather of any severity.
rules:
  # A package of alerts becomes one item for each. In a feed, each entry is an item already.
  - match: //alert[identifier]
    split: true
    guid: identifier
    published: sent
    # Tests and exercises can be left out with /cap-status/actual.
    topics: ["/cap-status/{status}"]

  # An alert has one info block for each language or area. Each adds its topics, and the first gives the title.
  - match: //alert[identifier]/info
    topics: ["/cap/{severity}/{category}"]
    title: headline
    summary: description
    author: senderName
    link: web

  # The headline is optional. A field that an earlier rule has filled is left as it is.
  - match: //alert[identifier]/info
    title: event
