"""A synthetic network that is like a real one.

Every tie has two ends, and every step gives ends to other people who are alike. So degrees,
layers, weights and mixing are kept by construction, and only triangles need watching.

| module | job |
|---|---|
| `imitation` | `like` itself: its input, its output, and its warnings. |
| `rewiring` | The order of the steps. |
| `ties` | The real network's pairs, each with all its edges; and `TieEnds`, who holds which end. |
| `people` | Which attributes are carried over, and who counts as alike. |
| `communities` | Communities, found from the ties alone. |
| `triangles` | Listing triangles, and the totals that a rewiring must keep. |
| `circles` | Exchanging whole circles of contacts, such as a place in a household. |
| `swaps` | Exchanging single ends. |
| `spread` | Whether an infection spreads on a rewiring as on the real network. |
| `resizing` | Fewer people, by cutting and mending; more, by joining rewirings. |
| `compiled` | How the loops are compiled. |
"""
