"""Plots in the viewer's theme."""
