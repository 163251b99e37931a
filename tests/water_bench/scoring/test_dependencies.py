"""A row's digest covers the code that it runs, and no other row's."""

import shutil
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest

import baselines
from baselines.surge_tank import FAMILY
from water_bench.leaderboard.play.entries import built_in, with_code
from water_bench.scoring import dependencies, source
from water_bench.scoring.episodes import Player
from water_bench.scoring.setting import Setting, has_own_data
from water_bench.scoring.source import Source

ROWS = {"oracle", "tuned-mpc", "mpc", "pipp", "lqg", "hybrid,seed=0", "ppo,seed=0"}
SAMPLE = '''
"""A docstring."""
import math
class Tank:
    """Another."""
    area: float = 1e3
    def level(self, *flows, depth=None, **more):
        if (n := len(flows)) > 0x10:  # A comment.
            return f"{n!r:>{depth}} m³" "and {more}", b"\\0", [x for x in flows[1:] if x], ...
'''


@pytest.fixture(scope="module")
def digests():
    env = Setting("SurgeTank-v0").make()
    entries = built_in(env, ROWS)
    return lambda: {
        name: entry.code
        for name, (entry,) in with_code(entries, env.unwrapped.plant, Source()).items()
    }


@pytest.fixture(scope="module")
def copy(tmp_path_factory):
    root = tmp_path_factory.mktemp("source")
    for package in source.PACKAGES:
        others = shutil.ignore_patterns("__pycache__", "shipped", "results")
        shutil.copytree(source.ROOT / package, root / package, ignore=others)
    return root


@pytest.mark.parametrize(
    ("path", "added", "touched"),
    [
        ("baselines/surge_tank/paper_mpc.py", "CAP = 0.85", {"mpc"}),
        ("baselines/surge_tank/paper_mpc.py", '\n\n# A comment.\n"""A docstring."""', set()),
        ("baselines/surge_tank/lqg.py", "X = 1", {"lqg", "hybrid,seed=0"}),
        ("baselines/surge_tank/classical.py", "X = 1", {"pipp", "lqg", "hybrid,seed=0"}),
        ("baselines/surge_tank/tuned_mpc.py", "X = 1", {"tuned-mpc"}),
        ("baselines/mpc/problem/stage.py", "X = 1", {"tuned-mpc", "oracle"}),
        ("agents/runtime/network.py", "X = 1", {"hybrid,seed=0", "ppo,seed=0"}),
        ("water_envs/surge_tank/plant.py", "X = 1", ROWS),
        ("water_envs/core/simulator.py", "X = 1", ROWS),
        ("water_envs/__init__.py", "register('New-v0', 'water_envs.new:New')", set()),
        ("water_envs/nitrification/plant.py", "X = 1", set()),
        ("baselines/surge_tank/__init__.py", "X = 1", set()),
        ("water_bench/leaderboard/report/tables.py", "X = 1", set()),
    ],
)
def test_an_edit_touches_the_rows_that_it_bears_on(
    digests, copy, monkeypatch, path, added, touched
):
    before, text = digests(), (copy / path).read_text("utf-8")
    monkeypatch.setattr(source, "ROOT", copy)
    (copy / path).write_text(text + added, "utf-8")
    after = digests()
    (copy / path).write_text(text, "utf-8")
    assert {name for name in ROWS if after[name] != before[name]} == touched


def test_a_row_that_is_declared_otherwise_is_touched(digests, monkeypatch):
    before, own = digests(), FAMILY.baselines
    monkeypatch.setitem(own, "pipp", replace(own["pipp"], build=partial(own["three-p"].build)))
    monkeypatch.setitem(own, "mpc", replace(own["mpc"], description="in other words"))
    assert [name for name, code in digests().items() if code != before[name]] == ["pipp"]


def test_a_digest_ignores_formatting_and_the_python_version():
    """The digest here came from each of Python 3.11 to 3.14."""
    restyled = SAMPLE.replace("1e3", "(\n1_000.0)").replace("0x10", "16").replace("Another", "")
    assert source._parsed(restyled.encode()).digest == source._parsed(SAMPLE.encode()).digest
    assert source._parsed(SAMPLE.encode()).digest.startswith("8c26980db5dffbda")
    for old, new in [("1e3", "1000"), ("[1:]", "[:1]"), ("!r", ""), ("None", "False")]:
        assert source._parsed(SAMPLE.replace(old, new).encode()) != source._parsed(SAMPLE.encode())


@pytest.mark.slow
def test_a_rows_dependencies_cover_all_that_runs_in_its_episode(env_id):
    split = "validation" if has_own_data(env_id) else None
    env = Setting(env_id, parameters={"steps": 6}, split=split).make()
    plant, ours = env.unwrapped.plant, Source()
    # These choose a row's code, which its digest then outlines, or know nothing of any row.
    choosing = {
        f"baselines.{plant.family}", f"baselines.{plant.family}.tracks", "baselines.mpc.mppi",
        "water_bench.scoring.entry", "water_bench.scoring.factory_env",
        "water_envs.core.registration", "water_envs.core.trace.interrupts",
        "water_envs.wrappers.effects", "agents.foreign.live_model",
    }  # fmt: skip
    for name, (entry, *_) in built_in(env).items():
        ran = set()

        def note(frame, event, _, ran=ran):
            if event == "call" and frame.f_code.co_name != "<module>":
                ran.add(frame.f_globals.get("__name__", ""))

        player = Player(env, entry)
        player.play(range(1))  # So that its imports have been made.
        sys.setprofile(note)
        try:
            player.play(range(1))
        finally:
            sys.setprofile(None)
        ran = set(filter(source.is_ours, ran))
        assert "water_envs.core.simulator" in ran
        assert ran - choosing - dependencies.modules_behind(entry, plant, ours) == set(), name


def test_every_module_that_is_named_exists():
    for name in (*dependencies.DISPATCHERS, *dependencies.READERS):
        assert Source().digests([name]), name


@pytest.mark.slow
def test_a_registered_controller_that_reads_a_file_is_not_resumed(
    board, here, tmp_path, monkeypatch
):
    class FromFile(baselines.Controller):
        def act(self, observed, memory):
            return {"outflow": float(Path("weights.txt").read_text())}

    monkeypatch.setattr("baselines.catalogue.REGISTERED", {})
    baselines.register("SurgeTank-v0", "from-file", FromFile)
    given = ("--against", "from-file", "--out", "out", "--overwrite")
    before = board(*given).rows["from-file"]["costs"]
    (tmp_path / "weights.txt").write_text("0.9")
    assert board(*given).rows["from-file"]["costs"] != before
