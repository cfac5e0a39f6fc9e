"""Plots, which take and return matplotlib axes."""

from netsim.viz.curves import plot_curves
from netsim.viz.diagram import plot_diagram
from netsim.viz.maps import plot_map
from netsim.viz.networks import plot_network, plot_tree

__all__ = ["plot_curves", "plot_diagram", "plot_map", "plot_network", "plot_tree"]
