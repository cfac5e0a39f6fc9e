"""Going on from a fit.

`inputs` merges a forecast's changes with the fit's own inputs, and `futures` simulates each draw
under them. `variants`, `rt` and `predictions` read those runs. `scores` judges predictions, and
`backtests` makes them at earlier dates.
"""
