"""The solvers that find an MPC's plan."""
