# No router takes definitions at first. Under traffic the edge is upgraded, then the origin, and then the relays. One
# relay goes back to the older release for a while. At the end the edge is routed exactly.
routers: 4
links: [[0, 1], [1, 2], [2, 3]]
settings: { definitions: { older_every: 1 } }
steps:
  - { at: 500, do: subscribe, router: 3, topics: [0], word: 1, also: [2] }
  - { at: 1000, do: publish, router: 0, topics: [0], words: [1, 2], times: 700, every: 10 }
  - { at: 1005, do: publish, router: 0, topics: [0], words: [1], times: 700, every: 10 }
  - { at: 2000, do: restart, router: 3, other_release: true }
  - { at: 3000, do: restart, router: 0, other_release: true }
  - { at: 4000, do: restart, router: 1, other_release: true, times: 3, every: 1500 }
  - { at: 5000, do: restart, router: 2, other_release: true }
