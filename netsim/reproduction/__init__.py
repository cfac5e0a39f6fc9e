"""Reproduction numbers, from the next generation of cases on either scale."""
