"""Declaring a model: compartments, transitions, parameters, expressions and dwell times."""
