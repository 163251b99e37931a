"""Programs and files made for a release keep working. Mend the code, and never a fixture."""

import json
import shutil
import zipfile

import numpy as np
import pytest

import agents
import check_intervals
import released
from released_differences import unexplained
from water_envs.core.registration import resolve

RELEASES = sorted(released.FIXTURES.iterdir())
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
pytestmark = pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def recorded(release, record):
    return json.loads((release / f"{record}.json").read_text("utf-8"))


def each(record):
    """One case for each entry of a record, in each release."""
    cases = [
        pytest.param(key, then, id=f"{release.name}-{key}")
        for release in RELEASES
        if (release / f"{record}.json").exists()  # An early release may not have had it.
        for key, then in recorded(release, record).items()
    ]
    return pytest.mark.parametrize(("key", "then"), cases)


def broken_calls(then, now):
    """How a call that fitted the arguments `then` can fail, or mean something else, `now`."""
    then, now = ([a for a in group if not a["name"].startswith("_")] for group in (then, now))
    by_name = {argument["name"]: argument for argument in now}
    for i, old in enumerate(then):
        new = by_name.get(old["name"])
        if old["kind"].startswith("VAR"):
            if old["kind"] not in [argument["kind"] for argument in now]:
                yield f"*{old['name']} is gone"
        elif new is None:
            yield f"{old['name']} is gone"
        elif new["kind"] not in (old["kind"], "POSITIONAL_OR_KEYWORD") or (
            old["kind"] in POSITIONAL and now.index(new) != i
        ):
            yield f"{old['name']} has moved"
        elif "default" in old and new.get("default", ...) != old["default"]:
            yield f"{old['name']} has another default"
    for name in by_name.keys() - {argument["name"] for argument in then}:
        if "default" not in by_name[name] and not by_name[name]["kind"].startswith("VAR"):
            yield f"{name} is newly required"


def assert_same_episode(now, then, env_id=""):
    assert now["terminated"] == then["terminated"]
    assert now["cost"] == pytest.approx(then["cost"], rel=1e-9)
    # An observation is float32, so another processor may round one differently.
    for part, tolerance in (("observations", 1e-7), ("info", 1e-9)):
        assert list(now[part]) == list(then[part])
        same = {name: pytest.approx(value, rel=tolerance) for name, value in then[part].items()}
        changed = [name for name, value in now[part].items() if value != same[name]]
        assert unexplained(f"{env_id} {part}: {name} has changed" for name in changed) == []


def fields(value, path=""):
    """The path of every field in some JSON, with the type of each that has a value."""
    if isinstance(value, dict):
        return {f for name in value for f in fields(value[name], f"{path}.{name}")} | {path}
    if isinstance(value, list):
        return {f for item in value for f in fields(item, f"{path}[]")} | {path}
    return {path} if value is None else {path, f"{path}: {type(value).__name__}"}


@each("names")
def test_public_names_take_the_same_calls(key, then):
    now = released.names(key)
    findings = [f"{name} is gone" for name in then.keys() - now.keys()]
    for name in filter(then.get, then.keys() & now.keys()):
        findings += [f"{name}: {fault}" for fault in broken_calls(then[name], now[name])]
    assert unexplained(findings) == []


@pytest.mark.parametrize(
    ("changed", "fault"),
    [
        (lambda a, b=1, d=0, *, c=2: 0, None),
        (lambda a, *, c=2: 0, "b is gone"),
        (lambda a, d=0, b=1, *, c=2: 0, "b has moved"),
        (lambda a, *, b=1, c=2: 0, "b has moved"),
        (lambda a, b=1, *, c=3: 0, "c has another default"),
        (lambda a, b=1, *, c=2, d: 0, "d is newly required"),
    ],
)
def test_a_broken_call_is_noticed(changed, fault):
    def original(a, b=1, *, c=2): ...

    original.__module__ = changed.__module__ = "water_envs"
    found = broken_calls(released.arguments(original), released.arguments(changed))
    assert list(found) == ([fault] if fault else [])


@each("flags")
def test_commands_take_the_same_flags(key, then):
    now = released.flags()[key]
    count = len(then["arguments"])
    assert now["arguments"][:count] == then["arguments"]
    changed = [
        flag for flag, option in then["options"].items() if now["options"].get(flag) != option
    ]
    assert unexplained(f"{key} {flag} has changed" for flag in changed) == []
    added = [option for flag, option in now["options"].items() if flag not in then["options"]]
    assert not any(new["required"] for new in (*added, *now["arguments"][count:]))


@each("offers")
def test_plants_offer_the_same_parameters_and_policies(key, then):
    now = released.offer(key)
    assert then["parameters"].items() <= now["parameters"].items()
    assert set(then["agents"]) <= set(now["agents"])
    for name, options in then["baselines"].items():
        assert {option: now["baselines"][name].get(option, ...) for option in options} == options


@each("episodes")
def test_random_actions_give_the_same_episodes(key, then):
    for scenario, episode in then.items():
        assert_same_episode(released.random_episode(key, scenario=scenario), episode, key)


@every_release
def test_a_scenario_file_opens(release):
    now = released.random_episode("SurgeTank-v0", scenario=release / "scenario.toml")
    assert_same_episode(now, recorded(release, "stored")["scenario"])


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda release: release.name)
def test_a_plant_file_opens_under_the_same_id(release):
    then = recorded(release, "stored")["plant"]
    assert resolve(release / "plant.toml") == then["id"]
    assert_same_episode(released.random_episode(then["id"], scenario="noisy"), then["episode"])


@each("specs")
def test_a_gymnasium_spec_makes_the_same_environment(key, then):
    assert released.spec_cost(then["spec"]) == pytest.approx(then["cost"], rel=1e-9)


@every_release
def test_exported_agents_open(release):
    for name, then in recorded(release, "stored")["agents"].items():
        cost = released.agent_cost(release / name, then["env"])
        assert cost == pytest.approx(then["cost"], rel=1e-4)  # The networks are float32.


def test_an_agent_exported_under_an_old_numpy_opens(tmp_path):
    """Before 2.2, NumPy stored the keyword `allow_pickle` as one more array."""
    first = released.FIXTURES / "0.1.0"
    (weights,) = shutil.copytree(first / "ppo", tmp_path / "ppo").glob("*.npz")
    with zipfile.ZipFile(weights, "a") as archive, archive.open("allow_pickle.npy", "w") as member:
        np.save(member, False)
    then = recorded(first, "stored")["agents"]["ppo"]
    cost = released.agent_cost(weights.parent, then["env"])
    assert cost == pytest.approx(then["cost"], rel=1e-4)


@pytest.mark.slow
@every_release
def test_recipes_train_agents_of_the_same_form(release, tmp_path):
    for name, then in recorded(release, "stored")["agents"].items():
        recipe = shutil.copy(release / f"{name}.toml", tmp_path)
        agents.train(then["env"], tmp_path / name, recipe=recipe, steps=1, log_baselines=False)
        trained, stored = (recorded(folder / name, "agent") for folder in (tmp_path, release))
        assert trained["wrappers"] == stored["wrappers"]
        for entry, value in stored["training"]["recipe"].items():
            assert entry == "steps" or trained["training"]["recipe"][entry] == value


@every_release
def test_an_identified_model_opens(release):
    then = recorded(release, "stored")["model"]
    np.testing.assert_allclose(released.model_path(release / "model.json"), then, rtol=1e-9)


@every_release
def test_the_check_of_intervals_reads_a_stored_leaderboard(release):
    stored = recorded(release, "leaderboard")
    (tracks, _), _ = check_intervals.on_boards(stored, trials=2)
    rivals = sum(row["rank"] is not None for row in stored["rows"]) - len(stored["boards"])
    assert sum(track["contests"] for track in tracks.records()) == rivals


@pytest.mark.slow
def test_leaderboard_json_keeps_every_field(cli):
    now = fields(cli("leaderboard", "Nitrification-v0", "--jobs", 1, "--json").json)
    with_a_winner = ("SurgeTank-v0", "--against", "pipp,random", "--episodes", 10, "--jobs", 1)
    now |= fields(cli("leaderboard", *with_a_winner, "--json").json)
    for release in RELEASES:
        assert fields(recorded(release, "leaderboard")) - now == set()


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda release: release.name)
def test_sweep_json_keeps_every_field(release, cli):
    assert fields(recorded(release, "sweep")) - fields(cli(*released.SWEEP, "--json").json) == set()
