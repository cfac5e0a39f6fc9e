"""Engines for networks of people."""
