# An edge with two routes gets every item, and so asks for the whole topic. It reloads, and widens again. Then one
# subscription ends, and the edge goes back to the other's route. Items are on their way at each change.
routers: 3
links: [[0, 1], [1, 2]]
settings: { delay: 20, definitions: { widen_from: 2, widen_sample: 50 } }
steps:
  - { at: 500, do: publish, router: 0, topics: [0], words: [1, 2], times: 1900, every: 5 }
  - { at: 1000, do: subscribe, router: 2, topics: [0], word: 1, also: [3] }
  - { at: 1000, do: subscribe, router: 2, topics: [0], word: 1, also: [2] }
  - { at: 5000, do: reload, router: 2 }
  - { at: 9000, do: unsubscribe, router: 2 }
