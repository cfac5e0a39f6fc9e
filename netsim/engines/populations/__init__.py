"""Engines for networks of populations."""
