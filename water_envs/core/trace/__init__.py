"""A plant's equations, traced by CasADi, and the engine that runs the trace."""
