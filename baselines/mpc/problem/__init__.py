"""The optimisation problem of an MPC: its stages, dead time and offsets."""
