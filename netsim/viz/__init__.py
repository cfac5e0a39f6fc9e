"""Plots, which take and return matplotlib axes."""

from netsim.viz.curves import plot_curves
from netsim.viz.diagram import plot_diagram

__all__ = ["plot_curves", "plot_diagram"]
