# A definition of two words weighs 400, so an edge can send two and a router can hold three. Subscriptions come under
# traffic, until router 2 is over what it may send and the relay over what it may hold.
routers: 4
links: [[0, 1], [1, 2], [1, 3]]
settings: { definitions: { sent_bytes: 800, held_bytes: 1200 } }
steps:
  - { at: 500, do: publish, router: 0, topics: [0], words: [1, 2, 3], times: 1500, every: 2 }
  - { at: 501, do: publish, router: 0, topics: [0], words: [4, 5, 6], times: 1500, every: 2 }
  - { at: 1000, do: subscribe, router: 2, topics: [0], word: 1, also: [2] }
  - { at: 1200, do: subscribe, router: 2, topics: [0], word: 2, also: [3] }
  - { at: 1400, do: subscribe, router: 3, topics: [0], word: 4, also: [5] }
  # The relay has no room for this one, and then drops the other with the anchor 4.
  - { at: 2000, do: subscribe, router: 3, topics: [0], word: 4, also: [6] }
  # The edge has no room for this one, and then retires the other with the anchor 1.
  - { at: 3000, do: subscribe, router: 2, topics: [0], word: 1, also: [3] }
