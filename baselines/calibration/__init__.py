"""Fitting a model's parameters to sensor data, and proving how far from the best the fit is."""

from baselines.calibration.certification import Certificate
from baselines.calibration.multistart import Fit, fit

__all__ = ["Certificate", "Fit", "fit"]
