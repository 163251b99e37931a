"""Tasks: a plant with its scenarios and data, from which episodes are drawn."""
