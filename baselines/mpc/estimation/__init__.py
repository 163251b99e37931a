"""Estimators of a plant's state and disturbances."""
