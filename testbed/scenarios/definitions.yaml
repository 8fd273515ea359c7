# Two edges share the anchor 1, and each wants another word with it. One is cut off while 60 items with that anchor are
# published. Its catch-up must bring only the 10 that pass its definition.
routers: 4
links: [[0, 1], [1, 2], [1, 3]]
settings: { definitions: {} }
steps:
  - { at: 500, do: publish, router: 0, topics: [0] }
  - { at: 1000, do: subscribe, router: 2, topics: [0], word: 1, also: [2] }
  - { at: 1000, do: subscribe, router: 3, topics: [0], word: 1, also: [0] }
  - { at: 2000, do: cut, link: [1, 2], how: closed }
  - { at: 2500, do: publish, router: 0, topics: [0], words: [1, 2], items: 10 }
  - { at: 2500, do: publish, router: 0, topics: [0], words: [0, 1], items: 20 }
  - { at: 2500, do: publish, router: 0, topics: [0], words: [1], items: 30 }
  - { at: 3000, do: heal }
