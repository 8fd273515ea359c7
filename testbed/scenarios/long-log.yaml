# An edge that has had 20,000 items is down for 20 more. Catching up must read those 20, not the log.
routers: 4
links: [[0, 1], [1, 2], [2, 3]]
steps:
  - { at: 500, do: publish, router: 0, topics: [0] }
  - { at: 1000, do: subscribe, router: 3, topics: [0] }
  - { at: 2000, do: publish, router: 0, topics: [0], items: 100, times: 200, every: 10 }
  # By now the last watermark has come, and its cursor has been stored.
  - { at: 6500, do: crash, router: 3 }
  - { at: 7000, do: publish, router: 0, topics: [0], items: 20 }
  - { at: 8000, do: restart, router: 3 }
expect: { log_reads_at_most: 20 }
