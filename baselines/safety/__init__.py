"""A predictive safety filter, which can be put behind any policy."""

from baselines.safety.filter import SafetyFilter

__all__ = ["SafetyFilter"]
