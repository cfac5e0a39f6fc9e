"""Graphs of people or of populations, compiled to arrays."""
