"""Saving a live controller's memory in a file, and restoring it."""
