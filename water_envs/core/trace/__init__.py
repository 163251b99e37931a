"""A plant's equations, traced by CasADi, and the engines that run the trace."""
