"""The comparison of scales uses the same towns as the starter for populations."""

from netsim.starters.populations import tables

__all__ = ["tables"]
