"""Checks of a plant's declaration, each of which names the mistake and its remedy."""

from collections.abc import Collection, Mapping, Sequence
from decimal import ROUND_DOWN, Context

from water_envs.errors import InputError, refuse_unknown
from water_envs.plant.limits import Limit
from water_envs.plant.loops import Loop
from water_envs.plant.parameters import Parameters, checked_number
from water_envs.plant.signals import Signals


def check_parts(plant: str, states: object, actions: object, limits: object, loops: object) -> None:
    """Refuse parts that are missing, or of the wrong type."""
    for group, given in (("states", states), ("actions", actions)):
        if not isinstance(given, Signals) or not given:
            raise InputError(f"{plant} has no {group}. Set self.{group} = Signals(...).")
    for attribute, given, kind in (("limits", limits, Limit), ("loops", loops, Loop)):
        if not isinstance(given, Sequence) or not all(isinstance(x, kind) for x in given):
            raise InputError(
                f"{plant}.{attribute} must be a tuple of water_envs.{kind.__name__} and nothing "
                f"else, as in {attribute} = ({kind.__name__}(...),). Rename anything else."
            )


def check_signals(plant: str, signals: Signals, actions: Signals) -> None:
    """Refuse a reserved name, and an actuator's settings on a signal that is no action."""
    if taken := {"time", "cost", "violation", "terminal_cost"} & set(signals.names):
        raise InputError(f"{plant} has a signal named {min(taken)!r}, which is reserved.")
    for signal in signals:
        if signal.name not in actions.names and (signal.levels or signal.max_move or signal.delay):
            raise InputError(
                f"{signal.name!r} is not an action, so it cannot have levels, a max_move or a "
                "delay. Give them to the action that drives it."
            )


def check_limits(limits: Sequence[Limit], signals: Sequence[str], c: Mapping[str, float]) -> None:
    """Refuse limits that do not fit a plant with these signals and nominal coefficients."""
    seen = set()
    for limit in limits:
        refuse_unknown("signal to limit", [limit.signal], signals)
        named = [x for x in (limit.low, limit.high, limit.weight) if isinstance(x, str)]
        refuse_unknown(f"parameter in the limit on {limit.signal}:", named, c)
        if isinstance(limit.weight, str):
            checked_number(f"The weight {limit.weight!r}", c[limit.weight], at_least=0)
        bounds = limit.bounds(c)
        if len(bounds) == 2 and bounds["low"] > bounds["high"]:
            raise InputError(
                f"The limits of {limit.signal!r} are {bounds['low']:g} and {bounds['high']:g}. "
                "The low one must not be above the high one."
            )
        for side in bounds:
            if (limit.signal, side) in seen:
                raise InputError(f"{limit.signal!r} has two {side} limits. Keep one.")
            seen.add((limit.signal, side))


def check_loops(
    loops: Sequence[Loop], observations: Signals, actions: Signals, parameters: Parameters
) -> None:
    """Refuse loops that name what the plant lacks, or that share an actuator."""
    for loop in loops:
        measured = [loop.measure] + ([] if loop.feedforward is None else [loop.feedforward])
        refuse_unknown("observation in a loop:", measured, observations.names)
        refuse_unknown("action in a loop:", [loop.actuator], actions.names)
        if isinstance(loop.setpoint, str):
            known = (*observations.names, *parameters.as_dict())
            refuse_unknown("set point in a loop:", [loop.setpoint], known)
        else:
            checked_number(f"The set point of {loop.measure!r}", loop.setpoint)
        if sum(other.actuator == loop.actuator for other in loops) > 1:
            raise InputError(f"Two loops move {loop.actuator!r}. Keep one.")


def step_too_long(step: float, unit: str, longest: float, drawn: Collection[str]) -> InputError:
    """The refusal of a step, with the longest one rounded down so that it is accepted."""
    shown = Context(prec=3, rounding=ROUND_DOWN).create_decimal(longest)
    when = f" with its true {', '.join(drawn)}" if drawn else ""
    return InputError(
        f"A step of {step:g} {unit} is too long for a plant that changes this fast{when}. "
        f"The longest step is {float(shown):g} {unit}. Set step to that or less."
    )
