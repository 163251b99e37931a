"""Which episodes a board has, and that a batch plays them as single environments do."""

from itertools import combinations

import numpy as np
import pytest

from water_bench import rank
from water_bench.leaderboard.play import schedule
from water_bench.leaderboard.play.entries import built_in
from water_bench.leaderboard.play.jobs import Job, play
from water_bench.leaderboard.play.portable_env import PortableEnv
from water_bench.leaderboard.play.schedule import EpisodeRequest
from water_bench.scoring.setting import Setting, has_own_data
from water_envs.seeds import VALIDATION

ENV = "SurgeTank-v0"


@pytest.fixture
def staircase(tmp_path):
    """Room for twelve episodes, each with an inflow of its own."""
    inflows = np.repeat(0.3 + 0.03 * np.arange(12), 10)
    path = tmp_path / "flow.csv"
    path.write_text("inflow (m3/min)\n" + "".join(f"{value}\n" for value in inflows))
    return {"data": {"inflow": path}, "parameters": {"steps": 10}}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This agent was")
def test_a_batch_gives_each_episode_the_result_that_it_has_alone(env_id, short):
    split = "validation" if has_own_data(env_id) else None
    setting = Setting(env_id, ["noisy", "mismatch"], split=split, **short())
    env = PortableEnv(setting, setting.make())
    batched = [group[0] for group in built_in(env.get()).values() if group[0].acts_on_batches]
    assert len(batched) >= (3 if setting.is_pending else 5)
    seeds = range(VALIDATION, VALIDATION + 3)
    for entry in batched:
        for i, together in enumerate(play(Job(env, entry, seeds))):
            (alone,) = play(Job(env, entry, seeds[i : i + 1]))
            for name in ("seed", "cost", "violation", "travel", "metrics"):
                expected = pytest.approx(getattr(alone.result, name), rel=1e-4, abs=1e-5)
                assert getattr(together.result, name) == expected, entry.policy
            assert np.isnan(together.result.median_decision_seconds)


@pytest.mark.filterwarnings("ignore:.*no time column")
def test_a_users_data_gets_each_of_its_separate_windows_once(staircase, here, monkeypatch):
    def metrics(self, trace):
        inflows.append(np.unique(trace.inflow.round(6)).tolist())
        return {}

    inflows = []
    monkeypatch.setattr("water_envs.surge_tank.plant.SurgeTank.metrics", metrics)
    ranking = rank(ENV, against=["pipp"], **staircase)
    assert len(ranking["pipp"].costs[0]) == 12
    assert sorted(inflows[:12]) == [[pytest.approx(0.3 + 0.03 * k)] for k in range(12)]
    greedy = rank(ENV, None, 30, against=["pipp"], **staircase)
    assert greedy["pipp"].costs == ranking["pipp"].costs
    assert "fewer than the 30" in str(greedy)


@pytest.mark.slow
@pytest.mark.parametrize("track", ["SewageBasin-v0", "DistrictTank-v0", "TariffPlant-v0"])
def test_a_tracks_windows_are_apart_and_those_of_one_date_count_as_one(track):
    env = Setting(track, split="validation").make()
    dataset, plan = env.unwrapped.task.dataset, EpisodeRequest().schedule(env, None)
    periods = schedule.separate_windows(dataset)
    name = "price" if "price" in periods[0].dates else "inflow"
    spans = [span for label, span in dataset.spans.items() if label.startswith(name)]
    assert len(plan.seeds) == len(dataset.separate_windows())
    assert plan.independent <= max(span.stop - span.start for span in spans) / dataset.steps + 1
    assert len({period.site for period in periods[:30]}) == len(dataset.sites)
    for (a, date_a), (b, date_b) in combinations(zip(periods, plan.dates, strict=True), 2):
        if a.site == b.site:
            assert max(abs(a.starts[n] - b.starts[n]) for n in a.starts) >= dataset.steps
        if a.dates[name] == b.dates[name]:
            assert date_a == date_b


def test_the_oracle_is_compared_on_the_episodes_that_it_played(here, monkeypatch):
    monkeypatch.setattr(schedule, "ORACLE_EPISODES", 2)
    ranking = rank(ENV, against=["oracle", "pipp"], parameters={"steps": 10})
    (oracle,), (pipp,) = ranking["oracle"].costs, ranking["pipp"].costs
    assert (len(oracle), len(pipp)) == (2, 10)
    assert ranking["pipp"].times_oracle == pytest.approx(sum(pipp[:2]) / sum(oracle))
    assert "played the first 2 episodes" in str(ranking)
