"""From what happened in a run to what would be reported of it.

model.py     `ReportingModel`, which every method that simulates uses, and so do predictions.
options.py   The options of `Counts` that say how reports come, checked.
binding.py   Those options, checked against the calendar, places and priors of one fit.
process.py   What that gives: the share of a series that is reported on each day.
delays.py    A distribution of delays, by whole days.
draws.py     Reports drawn around their means.
rhythm.py    The rows that would follow the last of the data.
"""
