"""Model predictive control, and the oracle."""
