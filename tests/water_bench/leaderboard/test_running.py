import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time

import pytest

from water_bench.leaderboard.play import jobs
from water_bench.leaderboard.report import files
from water_bench.output import files as result_files
from water_bench.scoring import fingerprints
from water_bench.scoring.setting import Setting
from water_bench.workers import pool
from water_envs import seeds
from water_envs.locking import locked_folder
from water_envs.surge_tank.plant import SurgeTank

OWN = ["follow=entrants:Follow", "file=entrants:from_file", "dice=entrants:dice"]
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def on(cluster):
    return "--scheduler", cluster.scheduler_address


def costs(run):
    return {name: (row["costs"], row["cost_interval"]) for name, row in run.rows.items()}


@pytest.mark.slow
def test_results_are_the_same_for_any_jobs_and_on_a_cluster(board, few):
    from distributed import LocalCluster

    alone = costs(board(own=OWN[2:]))
    assert alone["dice"][0]
    assert costs(board(own=OWN[2:], jobs=("--jobs", 2))) == alone
    with LocalCluster(n_workers=1, threads_per_worker=1, **LOCAL) as cluster:
        run = board(own=[OWN[2], "gone=entrants:dying"], jobs=on(cluster))
        assert "status 3" in run.rows.pop("gone")["error"]
        assert costs(run) == alone
        assert cluster.scheduler.n_tasks >= 3 * len(alone)


@pytest.mark.slow
def test_a_run_waits_for_a_clusters_first_worker(board, few, monkeypatch):
    from distributed import LocalCluster

    with LocalCluster(n_workers=0, threads_per_worker=1, **LOCAL) as cluster:
        with monkeypatch.context() as impatient:
            impatient.setattr(pool, "_JOIN_SECONDS", 0.2)
            refused = board(jobs=on(cluster))
        assert refused.status == 2
        assert "no workers" in refused.err
        threading.Timer(1, cluster.scale, [1]).start()
        assert board("--episodes", 1, jobs=on(cluster)).rows["pipp"]["rank"]
        assert cluster.scheduler.n_tasks == 3 + 2  # The two leaders play again, to be drawn.


@pytest.mark.slow
def test_a_policy_that_ends_or_hangs_its_process_fails_alone(board, few, played):
    entries = ("dying", "crashing", "dying_when_made", "hanging")
    run = board("--time-limit", 5, own=[f"{name}=entrants:{name}" for name in entries])
    errors = {name: row["error"] for name, row in run.rows.items()}
    assert "status 3" in errors["dying"]
    assert "SIGKILL" in errors["crashing"]
    assert "status 0" in errors["dying_when_made"]
    assert re.search(r"limit of 5 s.* line \d+ of entrants.py", errors["hanging"])
    assert [seed for policy, seed in played if policy == "entrants:hanging"] == [seeds.LEADERBOARD]
    assert run.rows["pipp"]["rank"] == 1


@pytest.mark.slow
def test_a_module_cannot_remember_an_episode_from_another_run_of_it(board, few):
    rows = board("--episodes", 1, own=["mine=entrants:remembering"] * 2).rows
    assert rows["mine"]["costs"][0] == rows["mine"]["costs"][1]


@pytest.mark.slow
def test_ctrl_c_gives_status_130_and_frees_the_folder(board, tmp_path):
    command = [sys.executable, "-m", "water_bench", "sweep", "SurgeTank-v0", "entrants:waiting"]
    command += ["--parameter", "area=1:2:2", "--scenario", "brief.toml", "--out", "out"]
    with subprocess.Popen(
        [*command, "--jobs", "1"], stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as first:
        while not (tmp_path / "waiting").exists() and first.poll() is None:
            time.sleep(0.05)
        second = board("--out", "out")
        os.killpg(first.pid, signal.SIGINT)
        said = first.communicate()[1]
    assert second.status == 2
    assert "Another run" in second.err
    assert first.returncode == 130
    assert said.splitlines() == [said.strip()]
    assert "The same command goes on" in said
    with locked_folder(tmp_path / "out"):
        assert not (tmp_path / "out" / "sweep.json").exists()


@pytest.mark.slow
@pytest.mark.parametrize("moment", ["drawing", "writing"])
def test_a_run_that_is_interrupted_as_it_reports_resumes(
    board, few, here, played, monkeypatch, moment
):
    def interrupt(*_):
        raise KeyboardInterrupt

    def all_but_the_page(path, write=result_files.atomic_path):
        return interrupt() if path.name == "index.html" else write(path)

    with monkeypatch.context() as patch:
        if moment == "drawing":
            patch.setattr(files, "_drawn", interrupt)
        else:
            patch.setattr(result_files, "atomic_path", all_but_the_page)
        assert board("--out", "out").status == 130
    played.clear()
    assert board("--out", "out").status == 0
    assert played == []
    assert board("--out", "out").status == 2


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer_is_named(board, few, monkeypatch):
    monkeypatch.setattr(pool, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        run = board(jobs=("--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}"))
    assert run.status == 2
    assert "No Dask scheduler" in run.err


@pytest.mark.slow
@pytest.mark.parametrize("out", [(), ("--out", "out")])
def test_an_interrupted_run_resumes(board, few, here, played, monkeypatch, tmp_path, out):
    whole, play = costs(board()), jobs.play
    everything = played.copy()
    played.clear()

    def interrupted(job):
        if len(played) == 4 and not job.keeps_trace:
            raise KeyboardInterrupt
        return play(job)

    monkeypatch.setattr(jobs, "play", interrupted)
    assert board(*out).status == 130
    monkeypatch.setattr(jobs, "play", play)
    assert costs(board(*out)) == whole
    assert played == everything
    assert not (tmp_path / "results" / "unfinished").exists()


@pytest.mark.slow
def test_the_cache_serves_nothing_that_has_changed(board, few, here, played, tmp_path):
    (tmp_path / "flow.csv").write_text("inflow (m3/min)\n" + "0.5\n0.6\n" * 10)
    given = ("--out", "out", "--overwrite", "--episodes", 1, "--data", "inflow=flow.csv")

    def replayed():
        played.clear()
        assert board(*given, own=OWN[:2]).status == 0
        return {policy for policy, _ in played}

    def edit(name, old, new):
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new, 1))

    everyone = replayed()
    # A user's code may read any file, so its episodes are always played again.
    assert replayed() == {"entrants:Follow", "entrants:from_file"} < everyone
    costs = board(*given, own=OWN[:2]).rows["file"]["costs"]
    edit("weights.txt", "0.1", "0.2")
    assert board(*given, own=OWN[:2]).rows["file"]["costs"] != costs
    edit("flow.csv", "0.6", "0.61")
    assert replayed() == everyone
    edit("brief.toml", "steps", "move_weight = 131\nsteps")
    assert replayed() == everyone
    for path in (tmp_path / "out" / "episodes").rglob("*.json"):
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
