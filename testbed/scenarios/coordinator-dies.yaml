# The first publisher, at the hub of a wheel, is killed while two others publish. It returns with an empty disk.
routers: 6
links: [[1, 0], [2, 0], [3, 0], [4, 0], [5, 0], [1, 2], [2, 3], [3, 4], [4, 5]]
steps:
  - { at: 500, do: publish, router: 0, topics: [0] }
  - { at: 600, do: subscribe, router: 5, topics: [0] }
  - { at: 1000, do: publish, router: 1, topics: [0], times: 300, every: 20 }
  - { at: 1000, do: publish, router: 3, topics: [0], times: 300, every: 20 }
  - { at: 2000, do: query, router: 4, topics: [0], top: 5, times: 20, every: 200 }
  - { at: 3000, do: crash, router: 0 }
  - { at: 5000, do: restart, router: 0, data: empty }
expect: { served_within: 1000 }
