"""Conservation laws that any simulation must keep, and Hypothesis strategies to try them on.

Each check takes the arguments of `netsim.simulate` and raises an AssertionError if its law is
broken. The strategies, in `netsim.testing.strategies`, need the `testing` extra.
"""

from netsim.testing.checks import (
    check_absorbing_states,
    check_all,
    check_flows_balance,
    check_infection_paths,
    check_inputs_unchanged,
    check_not_negative,
    check_people_conserved,
    check_reproducible,
    check_whole_people,
)

__all__ = [
    "check_absorbing_states",
    "check_all",
    "check_flows_balance",
    "check_infection_paths",
    "check_inputs_unchanged",
    "check_not_negative",
    "check_people_conserved",
    "check_reproducible",
    "check_whole_people",
]
