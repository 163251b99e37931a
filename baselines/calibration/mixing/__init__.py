"""Certifying fits of the batch mixing models: each model's formulation for the global solver."""

from baselines.calibration.mixing.cases import certify

__all__ = ["certify"]
