import json
import os
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

import agents
import baselines
import water_envs
from baselines.catalogue import plant_class
from water_bench.cli import main
from water_bench.leaderboard.shipped import ShippedBoard
from water_bench.scoring import pending
from water_envs.core.process import SimulatedPlant
from water_envs.errors import MissingExtraError


def _can_be_made(env_id):
    """A network cannot be so much as described where EPANET has no wheel."""
    try:
        plant_class(env_id)()
    except MissingExtraError:
        return False
    return True


ENV_IDS = list(filter(_can_be_made, water_envs.env_ids()))

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_generate_tests(metafunc):
    """A test that takes `env_id` runs on every registered plant, and likewise for its parts."""
    parts = {
        "scenario": lambda env_id: list(plant_class(env_id).scenarios),
        "baseline": baselines.names,
        "agent": agents.names,
    }
    wanted = set(metafunc.fixturenames)
    if "env_id" not in wanted:
        return
    for part, names in parts.items():
        if part in wanted:
            cases = [(env_id, name) for env_id in ENV_IDS for name in names(env_id)]
            metafunc.parametrize(["env_id", part], cases)
            return
    metafunc.parametrize("env_id", ENV_IDS)


_LEFT_TO_SMALL_PLANTS = {
    *("fast_solver", "mixtures_and_ranges", "screen", "wrappers", "exporting", "own_models"),
    *("running", "episodes", "disturbances"),
}
_SLOW_TO_MAKE = {"Bsm1-v0", "DistrictTank-v0", "TariffPlant-v0", "Net3-v0"}
"""These take a second to compile, or to load their data."""
_QUICK_ON_EVERY_TRACK = {
    "test_gymnasium_finds_no_fault",
    "test_the_batch_equals_single_environments_across_an_end",
}


def pytest_itemcollected(item):
    """Few of the tests that a large track inherits are quick."""
    case = getattr(getattr(item, "callspec", None), "params", {})
    if case.get("env_id") in _SLOW_TO_MAKE and item.originalname not in _QUICK_ON_EVERY_TRACK:
        item.add_marker(pytest.mark.slow)
    if case.get("env_id") != "Bsm1-v0":
        return
    if item.path.stem.removeprefix("test_") in _LEFT_TO_SMALL_PLANTS:
        item.add_marker(pytest.mark.skip(reason="it is dear here, and small plants test the same"))
    if case.get("baseline") == "mppi":
        item.add_marker(pytest.mark.skip(reason="mppi is dear here, and is not ranked"))


def pytest_runtest_setup(item):
    if item.get_closest_marker("own_equations") and isinstance(_plant_of(item), SimulatedPlant):
        pytest.skip("the plant's traced step is only a model of its truth")
    if item.get_closest_marker("continuous_actions") and _plant_of(item).actions[0].levels:
        pytest.skip("the plant's actions have levels")


def _plant_of(item):
    return plant_class(item.callspec.params["env_id"])()


@pytest.fixture(scope="session", autouse=True)
def _ctrl_c_is_heard():
    """A shell starts its background jobs with Ctrl-C ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _stamps_are_taken_as_current(request, monkeypatch):
    """One test checks the shipped results' stamps. No other should compute rows for want of one."""
    if "true_stamps" not in request.fixturenames:
        monkeypatch.setattr(
            ShippedBoard,
            "is_stamped_for",
            lambda board, entry: entry.policy in board.runs and not entry.runs_user_code,
        )


@pytest.fixture
def true_stamps():
    """For a test of what is done when a stamp is out of date."""


@pytest.fixture
def published_id(env_id):
    """As `env_id`, for a test of what a pending track does not have yet."""
    if env_id in pending.TRACKS:
        pytest.skip(f"{env_id} is pending")
    return env_id


@pytest.fixture
def none_pending(monkeypatch):
    """For a test of what is done on a published track with data."""
    monkeypatch.setattr(pending, "TRACKS", set())


@pytest.fixture
def built_in_ids():
    """`env_ids()` has more by now, since importing an example registers its plant."""
    return ENV_IDS


@pytest.fixture
def short():
    """Keywords for an episode of `steps` steps."""
    return lambda steps=30: {"parameters": {"steps": steps}}


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run `water-bench` in a scratch folder, and give its status, stdout, stderr and any JSON."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        status = stopped.value.code
        parsed = json.loads(out) if "--json" in arguments and status == 0 else None
        return SimpleNamespace(status=status, out=out, err=err, json=parsed)

    return run


@pytest.fixture
def real_file():
    """Find a file of other people's data, which the project does not ship, or skip the test."""
    folder = os.environ.get("WATER_ENVS_DATA")

    def find(name):
        if not (folder and Path(folder, name).exists()):
            pytest.skip(f"{name} is absent; set WATER_ENVS_DATA to its folder")
        return Path(folder, name).resolve()

    return find
