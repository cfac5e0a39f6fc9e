"""A town from census tables.

`building` checks the options, and takes the steps of `residents` in order. `inputs` and `areas`
read the tables and match their areas. `years`, `household_sizes` and `families` make the people and
their homes; `nearby` groups them by where they live; `schools` and `jobs` fill their days; `layers`
and `ties` join them. `report`, `mixing` and `result` say what came out. Every step works on all
areas at once, with the helpers of `runs`.
"""
