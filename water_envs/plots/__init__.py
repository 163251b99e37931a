"""Plots of a plant's signals, and the window that shows a running episode."""
