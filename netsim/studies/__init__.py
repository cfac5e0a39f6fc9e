"""Questions that take many simulations: comparisons, sweeps and sensitivity."""
