"""Turns the plot data of an archived document into charts."""
