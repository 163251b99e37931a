"""Exported agents: their networks, their files and how they act, in NumPy alone."""
