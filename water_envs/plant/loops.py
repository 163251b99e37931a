"""Feedback loops, which tell the generic controllers what to measure and what to move."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Loop:
    """A pairing of a measurement with an actuator, for the controllers `pid` and `on-off`.

    Attributes:
        measure: The name of the observation to control.
        actuator: The name of the action that controls it.
        setpoint: The desired value: a number, or the name of an observation or of a parameter.
        feedforward: The name of an observed disturbance to act on before it has an effect.
    """

    measure: str
    actuator: str
    setpoint: float | str
    feedforward: str | None = None
