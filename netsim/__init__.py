"""A graph-native epidemic simulator."""
__version__ = "1.0.0"
