from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import baselines
from water_bench import evaluate
from water_envs import Values, symbolic_step
from water_envs.bsm1.contents import OPEN_LOOP_STEADY_STATE
from water_envs.bsm1.default_loops import OPEN_LOOP
from water_envs.bsm1.indices import official_metrics
from water_envs.bsm1.influent import CONSTANT_INFLUENT, LONG_FILE
from water_envs.core.env import PlantEnv
from water_envs.data.datasets.packaged import read_packaged

ENV, DAY = "Bsm1-v0", 96
PLANS = {
    "random in every step": lambda rng, n: rng.uniform(size=(n, 4)),
    "ends in every step": lambda rng, n: rng.integers(2, size=(n, 4)),
    "ends for two hours": lambda rng, n: rng.integers(2, size=(n // 8, 4)).repeat(8, axis=0),
    "all off": lambda rng, n: np.zeros((n, 4)),
    "all on": lambda rng, n: np.ones((n, 4)),
    "air with no recycle": lambda rng, n: np.tile([1, 1, 1, 0], (n, 1)),
}


def simulated(step, state, actions, influent):
    """Each step's states and outputs, with a row for each."""
    results = step.mapaccum(len(actions))(
        state=state, action=actions.T, previous=actions.T, disturbance=influent.T
    )
    return results["next_state"].full().T, results["outputs"].full().T


@pytest.fixture(scope="module")
def wet_days():
    """The plant, its step, a start, and the three training days around the highest flow."""
    env = gym.make(ENV)
    plant, table = env.unwrapped.plant, read_packaged(LONG_FILE)
    peak = table["inflow"][: 365 * DAY].argmax()
    influent = plant.disturbances.stack({name: table[name] for name in CONSTANT_INFLUENT})
    start = plant.states.stack(OPEN_LOOP_STEADY_STATE)
    return plant, symbolic_step(env), start, influent[peak - 2 * DAY : peak + DAY]


@pytest.mark.slow
@pytest.mark.parametrize("plan", PLANS)
def test_rough_plans_stay_positive_and_near_a_stiff_solver(plan, wet_days, stiff_solution):
    plant, step, start, influent = wet_days
    actions = PLANS[plan](np.random.default_rng(0), len(influent)) * plant.actions.high
    states, outputs = simulated(step, start, actions, influent)
    ours = plant.outputs.named(outputs.mean(axis=0))
    eqi, sludge = stiff_solution(
        OPEN_LOOP_STEADY_STATE, actions, plant.disturbances.named(influent)
    )
    assert states.min() >= 0
    assert ours.eqi == pytest.approx(eqi, rel=0.01)
    assert ours.sludge_production == pytest.approx(sludge, rel=0.01)


@pytest.mark.parametrize("inflow", [0, 200, 200_000])
@pytest.mark.parametrize("full", [0, 1])
def test_an_empty_or_flooded_plant_stays_finite_and_positive(inflow, full, wet_days):
    plant, step, start, _ = wet_days
    influent = np.tile(plant.disturbances.stack({**CONSTANT_INFLUENT, "inflow": inflow}), (DAY, 1))
    actions = PLANS["ends for two hours"](np.random.default_rng(0), DAY) * plant.actions.high
    states, outputs = simulated(step, full * start, actions, influent)
    assert np.isfinite(outputs).all()
    assert states.min() >= 0


def test_the_indices_of_a_worked_example():
    parameters = Values(gym.make(ENV, scenario="dry").unwrapped.plant.parameters.as_dict())
    steps = {
        **{"kla_3": [19, 20], "kla_4": [0, 360], "kla_5": [90, 90], "recycle": [0, 50_000]},
        **{"inflow": [10_385, 30_385], "eqi": [5000, 7000], "sludge_production": [1000, 3000]},
        **{f"effluent_{n}": [2, 6] for n in ("ammonium", "nitrogen", "cod", "tss", "bod")},
    }
    metrics = official_metrics(Values({n: np.array(v) for n, v in steps.items()}), parameters)
    aeration = 8 / 1800 * 1333 * (19.5 + 180 + 90)
    pumping, mixing = 100 + 147.568 + 19.25, 0.12 * (2000 + 1333 / 2 + 1333 / 2)
    assert metrics["mixing_energy"] == pytest.approx(mixing)
    assert metrics["oci"] == pytest.approx(aeration + pumping + mixing + 5 * 2000)
    assert (metrics["eqi"], metrics["mean_ammonium"]) == (6000, 5)
    assert (metrics["time_over_ammonium"], metrics["time_over_nitrogen"]) == (50, 0)


def test_the_training_influent_has_the_benchmarks_means():
    table = {name: values[: 365 * DAY] for name, values in read_packaged(LONG_FILE).items()}
    for name, mean in CONSTANT_INFLUENT.items():
        weights = None if name == "inflow" else table["inflow"]
        assert np.average(table[name], weights=weights) == pytest.approx(mean, rel=0.005)


@pytest.mark.slow
def test_an_episode_starts_as_pi_left_the_day_before_and_its_clock_goes_on(short):
    env = gym.make(ENV, **short(DAY)).unwrapped
    days = sorted(env.task.dataset.separate_windows(), key=lambda day: day.starts["inflow"])
    assert all(len(set(day.starts.values())) == 1 for day in days)
    first, second = (
        PlantEnv(replace(env.task, dataset=env.task.dataset.only(d))) for d in days[9:11]
    )
    observation, policy = first.reset(seed=0)[0], baselines.make("pi", first)
    for _ in range(DAY):
        observation = first.step(policy.predict(observation)[0])[0]
    ended, began = (env.plant.observations.named(o) for o in (observation, second.reset(seed=0)[0]))
    for name in set(ended) - {
        "inflow",
        "snh_in",
        "elapsed",
        "tss_5",
    }:  # A first output looks a step on.
        assert began[name] == pytest.approx(ended[name], abs=1e-3), name
    assert (began.time_cos, began.week_sin) == pytest.approx((1, np.sin(2 * np.pi * 3 / 7)))


@pytest.mark.slow
def test_over_four_weeks_no_policy_gains_by_cutting_the_air_at_the_end():
    """The cascade's air is scaled down for the last hours or days, which runs down the sludge."""
    cuts = [(0, 1.0), *((hours, share) for hours in (1, 3, 24, 168) for share in (0, 0.5, 0.8))]
    hours, shares = np.repeat(cuts, 4, axis=0).T
    envs = gym.make_vec(ENV, len(hours), split="validation", parameters={"steps": 28 * DAY})
    policy, (observations, _) = baselines.make("cascade", envs), envs.reset(seed=[0, 1, 2, 3] * 13)
    costs, uncharged = np.zeros((2, len(hours)))
    for left in range(28 * DAY, 0, -1):
        actions = np.tile(policy.predict(observations[:4])[0], (len(cuts), 1))
        actions[:, :3] = (actions[:, :3] + 1) * np.where(left <= 4 * hours, shares, 1)[:, None] - 1
        observations, rewards, _, _, info = envs.step(actions)
        costs -= rewards
        air = 8 / 1800 * 1333 * (info["kla_3"] + info["kla_4"] + info["kla_5"])
        mixers = 0.12 * 1333 * sum(info[f"kla_{i}"] < 20 for i in (3, 4, 5))
        rest = info["eqi"] + 5 * info["sludge_production"] + 100 * info["violation"]
        uncharged += (air + mixers + rest) / DAY
    gains, false_gains = (
        means[0] - means[1:] for means in np.reshape([costs, uncharged], (2, -1, 4)).mean(axis=2)
    )
    assert false_gains.max() > 0  # Without the charge for the contents, a cut would pay.
    assert gains.max() < 0


@pytest.mark.slow
def test_the_cost_is_the_indices_and_the_fines_once_the_contents_repeat():
    """In the fourth dry week the plant ends much as it began, so the contents' charge is slight."""
    run = evaluate(ENV, "open-loop", 1, scenario="dry", traces=True).episodes[0]
    week = Values({name: values[-7 * DAY :] for name, values in run.trace.items()})
    over = np.maximum(week.effluent_ammonium - 4, 0) + np.maximum(week.effluent_nitrogen - 18, 0)
    fines = 100 * np.mean((week.inflow - 385) * over) / 1000
    indices = run.metrics["eqi"] + run.metrics["oci"]
    assert week.cost.sum() / 7 == pytest.approx(indices + fines, rel=0.005)
    assert [week[name][0] for name in OPEN_LOOP] == pytest.approx([*OPEN_LOOP.values()])


def test_dry_is_not_mixed_with_the_long_influent(short):
    with pytest.raises(ValueError, match="leave it out of the mixture"):
        gym.make(ENV, scenario="default+dry", **short())
