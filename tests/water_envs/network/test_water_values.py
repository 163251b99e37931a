"""The worth of stored water, against hand calculations and against what it saves in long runs."""

import gymnasium as gym
import numpy as np
import pytest

import baselines
from water_envs import seeds
from water_envs.network import store
from water_envs.network.water_values import value_arrays, values_file
from water_envs.rollout import rollout

LIFTS = np.array([58 - 10, 93 - 10])
"""From the town's river to the middle of each tank, m."""
KWH_A_METRE = 1 / 264
"""For a m³, at 72%. Friction adds a little."""
NIGHT, DAY = 0.4, 1.0
MEAN = (7 * NIGHT + 17 * DAY) / 24
LARGE_TANKS = {"5        18": "5 60", "2   90": "2 900", "4   260": "4 2600"}


@pytest.mark.parametrize(
    ("changes", "price"),
    [
        ({"Global Pattern     Night": ""}, MEAN),
        (LARGE_TANKS, DAY),
        ({**LARGE_TANKS, "Units     LPS": "Units LPS\nDemand Multiplier 0.3"}, NIGHT),
    ],
    ids=["one price", "the night is too short", "the night is long enough"],
)
def test_water_is_worth_its_lift_at_the_price_of_the_dearest_hour_that_must_be_used(
    town, make, changes, price
):
    values = make(town(changes)).unwrapped.plant.water_values(0)
    assert values == pytest.approx(LIFTS * KWH_A_METRE * price / MEAN, rel=0.2)


def test_water_that_no_pump_can_put_back_has_a_bounded_worth(town, make):
    tower, hill = make(town({"16  38": "2 38"})).unwrapped.plant.water_values(0)
    assert hill == pytest.approx((94 - 4) / 367 / 0.25 * DAY / MEAN, rel=0.01)
    assert tower < 0.3 * hill


def test_the_values_do_not_hang_on_the_last_bits(town, make):
    plain, nudged = (make(town({"1500": n})).unwrapped.plant for n in ("1500", "1500.0000001"))
    assert values_file(plain.problem, 1.0, False) != values_file(nudged.problem, 1.0, False)
    assert plain.water_values(0) == nudged.water_values(0)


@pytest.mark.slow
@pytest.mark.parametrize("track", ["Richmond-v0", "Net3-v0"])
def test_a_tracks_values_are_shipped_and_current(track):
    plant = gym.make(track).unwrapped.plant
    for demand in plant.valued_demands:
        case = plant.problem, demand, "price" in plant.forecasted
        with np.load(store.SHIPPED / values_file(*case)) as shipped:
            assert shipped["values"] == pytest.approx(value_arrays(*case)["values"], rel=0.01)


def test_with_data_water_is_valued_at_the_episodes_mean_price_and_demand(play):
    env = gym.make("Net3-v0", split="validation")
    plant, start = env.unwrapped.plant, env.reset(seed=seeds.VALIDATION)[1]
    trace = play(env, np.ones((48, 3)), seed=seeds.VALIDATION)
    fallen = [
        np.pi / 4 * (0.3048 * feet) ** 2 * (start[name] - trace[name][-1])
        for name, feet in zip(plant.states.names, (85, 50, 164), strict=True)
    ]
    worth = np.array(plant.water_values(trace["demand"].mean())) * trace["price"].mean() / 1000
    assert trace["storage_charge"].sum() == pytest.approx(worth @ fallen)
    # Gravity alone meets a low demand.
    assert (
        plant.water_values(1400)[2] == 0 < plant.water_values(2500)[2] < plant.water_values(3500)[2]
    )


@pytest.mark.slow
@pytest.mark.parametrize(("track", "split"), [("Richmond-v0", None)])
def test_water_at_the_start_saves_about_what_it_is_charged(track, split):
    envs = gym.make_vec(track, 24, split=split, parameters={"steps": 96})
    totals = []
    for share in (0.4, 0.8):
        levels = {s.name: s.low + share * (s.high - s.low) for s in envs.plant.states}
        observation = envs.reset(seed=seeds.VALIDATION, options={"state": levels})[0]
        infos = [info for *_, info in rollout(envs, baselines.make("triggers", envs), observation)]
        totals.append([np.sum([info[n] for info in infos]) for n in ("cost", "storage_charge")])
    cost, charge = np.subtract(totals[1], totals[0])
    assert (charge - cost) / charge == pytest.approx(1, abs=0.25)
