# A ring loses the link that carries a steady stream. Items must take the long way within a second.
routers: 6
links: [[0, 1], [1, 2], [2, 3], [3, 4], [4, 5], [5, 0]]
steps:
  - { at: 500, do: subscribe, router: 2, topics: [0] }
  - { at: 1000, do: publish, router: 0, topics: [0], times: 500, every: 10 }
  - { at: 3000, do: cut, link: [1, 2], how: closed }
expect: { served_within: 1000 }
