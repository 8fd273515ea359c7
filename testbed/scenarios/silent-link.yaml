# A link of a ring goes silent, and later another does so in one direction only.
routers: 6
links: [[0, 1], [1, 2], [2, 3], [3, 4], [4, 5], [5, 0]]
steps:
  - { at: 500, do: subscribe, router: 2, topics: [0] }
  - { at: 1000, do: publish, router: 0, topics: [0], times: 2000, every: 10 }
  - { at: 3000, do: cut, link: [1, 2], how: silent }
  - { at: 9000, do: heal }
  - { at: 12000, do: cut, link: [0, 1], how: one_way }
expect: { served_within: 5000 }
