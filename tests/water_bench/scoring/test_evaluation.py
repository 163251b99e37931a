import csv

import gymnasium as gym
import numpy as np
import pytest

import baselines
from water_bench import evaluate
from water_bench.output.figures import episode_figure
from water_bench.scoring.setting import has_own_data


@pytest.fixture
def split(env_id):
    """Tests keep off the real tracks' test weeks."""
    return "validation" if has_own_data(env_id) else None


def test_a_reported_cost_is_minus_the_rewards_summed_by_hand(env_id, split, short):
    env = gym.make(env_id, scenario="noisy", split=split, **short())
    policy, costs, violations = baselines.make("random", env), [], []
    for seed in (40, 41, 42):
        (observation, _), ended = env.reset(seed=seed), False
        costs.append(0.0)
        violations.append(0.0)
        while not ended:
            observation, reward, terminated, truncated, info = env.step(
                policy.predict(observation)[0]
            )
            costs[-1] -= reward
            violations[-1] += info["violation"]
            ended = terminated or truncated
    result = evaluate(env_id, policy, 3, seed=40, scenario="noisy", split=split, **short())
    assert [e.seed for e in result.episodes] == [40, 41, 42]
    assert [e.cost for e in result.episodes] == pytest.approx(costs, rel=1e-12)
    assert [e.violation for e in result.episodes] == pytest.approx(violations, rel=1e-12)
    assert result.mean_cost == pytest.approx(sum(costs) / 3, rel=1e-12)


def test_a_trace_and_its_plot_have_every_step(env_id, split, cli, tmp_path, short):
    part = ("--split", split) if split else ()
    run = cli("evaluate", env_id, "random", *part, "--episodes", 1, "--trace", "t.csv", "--json")
    plant = gym.make(env_id).unwrapped.plant
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert len(rows) == plant.parameters.steps
    assert float(rows[-1]["time"]) == pytest.approx(plant.parameters.steps * plant.parameters.step)
    assert sum(float(row["cost"]) for row in rows) == pytest.approx(run.json["mean_cost"])

    (episode,) = evaluate(env_id, "random", 1, split=split, traces=True, **short()).episodes
    figure = episode_figure("", plant, {"random": episode})
    # A schedule's bars have each step's start as well as its end.
    times = [np.unique(axes.lines[0].get_xdata().round(9)) for axes in figure.axes]
    assert set(map(np.count_nonzero, times)) == {30}


def test_violating_steps_are_counted_above_the_stated_tolerance(env_id, split):
    tolerance = gym.make(env_id).unwrapped.plant.violation_tolerance
    width = gym.make(env_id).action_space.shape
    (episode,) = evaluate(env_id, lambda _: -np.ones(width), 1, split=split, traces=True).episodes
    assert 0 < tolerance <= 1e-3
    assert episode.violating_steps == (episode.trace.violation > tolerance).sum() > 0


def test_rounding_is_no_violation():
    """The level rests a millionth of a metre over its limit."""
    keywords = {"parameters": {"level_max": 0.5 + 1e-9, "steps": 11}, "traces": True}
    inflow = {"inflow": [0.5] + [0.50001] + [0.5] * 9}
    (episode,) = evaluate("SurgeTank-v0", "constant", 1, data=inflow, **keywords).episodes
    assert episode.violation == pytest.approx(1e-5, rel=0.01)
    assert episode.violating_steps == 0


def test_state_and_episode_start_reach_a_recurrent_policy(short):
    calls = []

    class Counter:
        def predict(self, observation, state=None, episode_start=None):
            calls.append((state, bool(episode_start[0])))
            return np.zeros(1), (state or 0) + 1

    evaluate("SurgeTank-v0", Counter(), 2, **short(3))
    assert calls == [(None, True), (1, False), (2, False)] * 2


def test_travel_counts_whole_ranges(short):
    swings = iter([[1.0], [-1.0], [1.0]])
    result = evaluate("SurgeTank-v0", lambda _: next(swings), 1, scenario="paper-1", **short(3))
    assert result.episodes[0].travel == 2.5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("Surge-v0", "pipp"), "Did you mean 'SurgeTank-v0'"),
        (("nowhere:Tank-v0", "pipp"), "Cannot import 'nowhere'"),
        (("SurgeTank-v0", "pip"), "Unknown policy 'pip'.*pipp.*oracle"),
        (("SurgeTank-v0", 3), "not a policy"),
        (("SurgeTank-v0", "pipp", 0), "at least 1"),
        (("SurgeTank-v0", "json:nothing"), "has no function"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        evaluate(*arguments)
