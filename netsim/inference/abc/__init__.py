"""Approximate Bayesian computation: fitting by simulating, on any engine."""
