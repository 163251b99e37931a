"""What the author of a plant declares: signals, parameters, limits and scenarios."""
