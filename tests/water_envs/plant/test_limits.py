"""Limits and loops as a plant declares them."""

import numpy as np
import pytest

from water_envs import (
    ConstraintCost,
    Episode,
    InputError,
    Limit,
    Loop,
    Plant,
    Scenario,
    Signal,
    Signals,
    Transition,
)
from water_envs.core.env import PlantEnv


class Follower(Plant):
    states = Signals(Signal("x", "m", -1, 1))
    actions = Signals(Signal("u", "m", -1, 1))
    outputs = Signals(Signal("y", "m", -2, 2))
    scenarios = {"default": Scenario("", lambda plant, draws: Episode({"x": 0}, {"u": 0}))}  # noqa: RUF012

    def step(self, state, action, previous, disturbance, c):
        return Transition({"x": action.u}, 0.125, outputs={"y": 2 * action.u})


def follower(**members):
    return PlantEnv(type("Own", (Follower,), members))


@pytest.mark.parametrize(
    ("u", "violation", "penalty"), [(0.25, 0, 0), (-0.75, 0.25, 0.75), (1, 0.5 + 1, 1.5 + 5)]
)
def test_limits_give_the_violation_the_penalty_and_the_margins(u, violation, penalty):
    limits = (Limit("x", -0.5, 0.5, 3), Limit("y", high="step", weight=5, squared=True))
    bare, wrapped = follower(limits=limits), ConstraintCost(follower(limits=limits))
    bare.reset()
    assert wrapped.reset()[1]["y_high_margin"] == 1
    _, reward, _, _, info = bare.step([u])
    assert (-reward, info["violation"]) == (0.125 + penalty, violation)
    _, reward, _, _, info = wrapped.step([u])
    assert (-reward, info["cost"], info["penalty"]) == (0.125, violation, penalty)
    margins = [info[f"{name}_margin"] for name in ("x_low", "x_high", "y_high")]
    assert margins == [u + 0.5, 0.5 - u, 1 - 2 * u]
    assert [panel.limits for panel in bare.plant.panels] == [(-0.5, 0.5), (1,), ()]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ConstraintCost(follower()), "declares no limits"),
        (lambda: Limit("x"), "no bound"),
        (lambda: Limit("x", np.nan), "finite"),
        (lambda: Limit("x", 0, weight=-1), "at least 0"),
        (lambda: follower(limits=Limit("x", 0)), "must be a tuple"),
        (lambda: follower(limits=(Limit("x", 0), 1)), "must be a tuple"),
        (lambda: follower(limits=(Limit("z", 0),)), "Unknown signal to limit 'z'"),
        (lambda: follower(limits=(Limit("x", "least"),)), "Unknown parameter.*'least'"),
        (lambda: follower(limits=(Limit("x", 1, 0),)), "must not be above"),
        (lambda: follower(limits=(Limit("x", 0), Limit("x", 1))), "two low limits"),
        (lambda: follower(loops=(Loop("z", "u", 0),)), "Unknown observation"),
        (lambda: follower(loops=(Loop("x", "x", 0),)), "Unknown action"),
        (lambda: follower(loops=(Loop("x", "u", "target"),)), "Unknown set point"),
        (lambda: follower(loops=(Loop("x", "u", 0), Loop("y", "u", 0))), "Two loops"),
        (lambda: follower(limits=(0.4, 3.6)), "limits must be a tuple of water_envs.Limit"),
        (lambda: follower(loops=3), "loops must be a tuple of water_envs.Loop"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
