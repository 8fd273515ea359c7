# Two rings whose routers are all full are parted for long enough to close, and must still merge.
routers: 8
links: [[1, 0], [2, 0], [3, 0], [4, 0], [5, 0], [6, 0], [7, 0]]
settings: { max_links: 2 }
steps:
  - { at: 3000, do: subscribe, router: 7, topics: [0] }
  - { at: 3500, do: publish, router: 0, topics: [0], times: 100, every: 200 }
  - { at: 5000, do: partition, routers: [4, 5, 6, 7] }
  - { at: 20000, do: heal }
