import socket

import pytest

from water_bench import parallel
from water_bench.leaderboard import contest, fingerprints
from water_bench.setting import Setting
from water_envs import seeds
from water_envs.surge_tank.plant import SurgeTank

OWN = ["follow=entrants:Follow", "file=entrants:from_file", "dice=entrants:dice"]


def costs(run):
    return {name: (row["costs"], row["cost_interval"]) for name, row in run.rows.items()}


def test_results_are_the_same_for_any_jobs_and_on_a_cluster(board, few):
    from distributed import LocalCluster

    alone = costs(board(own=OWN))
    assert alone["dice"][0]
    assert costs(board(own=OWN, jobs=("--jobs", 2))) == alone
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        assert costs(board(own=OWN, jobs=("--scheduler", cluster.scheduler_address))) == alone


def test_a_scheduler_that_does_not_answer_is_named(board, few, monkeypatch):
    monkeypatch.setattr(parallel, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        run = board(jobs=("--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}"))
    assert run.status == 2
    assert "No Dask scheduler" in run.err


@pytest.mark.parametrize("out", [(), ("--out", "out")])
def test_an_interrupted_run_resumes(board, few, here, played, monkeypatch, tmp_path, out):
    whole, play = costs(board()), contest.play
    everything = played.copy()
    played.clear()

    def interrupted(env, order):
        if len(played) == 4:
            raise KeyboardInterrupt
        return play(env, order)

    monkeypatch.setattr(contest, "play", interrupted)
    assert board(*out).status == 130
    monkeypatch.setattr(contest, "play", play)
    assert costs(board(*out)) == whole
    assert played == everything
    assert not (tmp_path / "results" / "unfinished").exists()


def test_the_store_serves_nothing_that_has_changed(board, few, played, tmp_path):
    (tmp_path / "flow.csv").write_text("inflow (m3/min)\n" + "0.5\n0.6\n" * 10)

    def replayed():
        played.clear()
        given = ("--out", "out", "--overwrite", "--episodes", 1, "--data", "inflow=flow.csv")
        assert board(*given, own=OWN[:2]).status == 0
        return {policy for policy, _ in played}

    def edit(name, old, new):
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new, 1))

    everyone = replayed()
    assert replayed() == set()
    edit("weights.txt", "0.1", "0.2")
    assert replayed() == {"entrants:from_file"}
    edit("entrants.py", "GAIN = 1.0", "GAIN = 1.01")
    assert "entrants:Follow" in replayed()
    edit("flow.csv", "0.6", "0.61")
    assert replayed() == everyone
    edit("brief.toml", "steps", "move_weight = 131\nsteps")
    assert replayed() == everyone
    for path in (tmp_path / "out" / "episodes").rglob(f"{seeds.TEST}.json"):
        path.write_text("{")
    assert replayed() == everyone


def test_a_fingerprint_follows_behaviour(env_id, short):
    found = [
        fingerprints.of_environment(Setting(env_id, scenario, **short()))
        for scenario in ("default", "default", "noisy", "mismatch")
    ]
    assert found[0] == found[1]
    assert len(set(found)) == 3


def test_a_small_change_to_the_equations_changes_the_fingerprint(monkeypatch, short):
    setting, step = Setting("SurgeTank-v0", **short()), SurgeTank.step
    before = fingerprints.of_environment(setting)

    def leaking(self, state, *rest):
        return step(self, type(state)(level=0.99999 * state.level), *rest)

    monkeypatch.setattr(SurgeTank, "step", leaking)
    assert fingerprints.of_environment(setting) != before
