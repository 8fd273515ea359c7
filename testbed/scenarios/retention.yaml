# During a partition the origin's retention takes 15 of 20 items, which must be reported as a gap. Then the origin
# goes back to a backup, and numbers new items as it did old ones.
routers: 3
links: [[0, 1], [1, 2]]
steps:
  - { at: 500, do: subscribe, router: 2, word: 1 }
  - { at: 1000, do: partition, routers: [0] }
  - { at: 1500, do: publish, router: 0, topics: [0], words: [1], items: 20 }
  - { at: 2000, do: trim, router: 0, keep: 5 }
  - { at: 2500, do: backup, router: 0 }
  - { at: 3000, do: heal }
  - { at: 4000, do: publish, router: 0, topics: [0], words: [1], items: 10 }
  - { at: 5000, do: cut, link: [0, 1], how: closed }
  - { at: 5000, do: restart, router: 0, data: restored }
  - { at: 5500, do: publish, router: 0, topics: [0], words: [1], items: 5 }
  - { at: 6000, do: heal }
