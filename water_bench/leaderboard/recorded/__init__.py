"""The row `recorded`: what a plant really did, from a log of its states and actuators."""
