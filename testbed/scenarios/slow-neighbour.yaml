# One of two subscribers sits behind a link that is far too slow, and then its disk stalls. Small queues overflow.
routers: 4
links: [[0, 1], [1, 2], [1, 3]]
settings: { socket_bytes: 4000, link_queue_bytes: 20000, edge_queue_bytes: 20000, page_bytes: 8000 }
steps:
  - { at: 500, do: subscribe, router: 2, topics: [0] }
  - { at: 500, do: subscribe, router: 3, topics: [0] }
  - { at: 900, do: slow, link: [1, 3], delay: 50, bytes_per_ms: 10 }
  - { at: 1000, do: publish, router: 0, topics: [0], bytes: 1000, times: 1000, every: 10 }
  - { at: 6000, do: mend, link: [1, 3] }
  - { at: 8000, do: stall, router: 3, lasting: 2000 }
