"""The posterior density, in the pieces that the samplers of `mcmc` and `particles` share.

unknowns.py      The priors, tabulated on unconstrained coordinates.
events.py        The complete-data likelihood of a Markov jump process, and of its initial state.
exposures.py     The same for named people, part by part, and its sufficient statistics.
counts.py        The counts that a history of events gives, scored by `../error_models.py`.
workspace.py     The arrays in which kernels evaluate those.
compiled_fit.py  All the tables of one fit.
"""
