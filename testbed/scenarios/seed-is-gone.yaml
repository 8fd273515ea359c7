# The seed dies, and then all the others restart, one of them on a new address. They find each other from memory.
routers: 5
links: [[1, 0], [2, 0], [3, 0], [4, 0]]
settings: { max_links: 3 }
steps:
  - { at: 2000, do: subscribe, router: 4, topics: [0] }
  - { at: 3000, do: crash, router: 0, silently: true }
  - { at: 8000, do: restart, router: 1 }
  - { at: 8000, do: restart, router: 2, moved: true }
  - { at: 8000, do: restart, router: 3 }
  - { at: 8000, do: restart, router: 4 }
  - { at: 8100, do: publish, router: 2, topics: [0], times: 20, every: 100 }
  - { at: 12000, do: publish, router: 1, topics: [0], items: 500 }
  - { at: 12000, do: leave, router: 1 }
  - { at: 30000, do: restart, router: 0, moved: true }
expect: { served_within: 2000 }
