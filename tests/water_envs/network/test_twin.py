"""The twin against EPANET, and how it is kept."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import casadi as ca
import gymnasium as gym
import numpy as np
import platformdirs
import pytest

from water_envs import seeds
from water_envs.network import progress, store
from water_envs.network.twin import fitting, perceptron, twin_file
from water_envs.network.twin.model import Model
from water_envs.network.twin.sampling import Sampler

TRACKS = ["Richmond-v0", "Net3-v0"]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda name: tmp_path / name)
    monkeypatch.setattr(store, "_held", {})
    return tmp_path / "water-envs" / "networks"


@pytest.fixture
def hasty(monkeypatch):
    """A fit that is far too short."""
    monkeypatch.setattr(perceptron, "UPDATES", 5)
    monkeypatch.setattr(fitting, "_hours_to_run", lambda plant: 200)


def fresh_days(plant, days=12):
    sampler = Sampler(plant, np.random.default_rng(1), lambda hours: None)
    return list(sampler.runs(24, days, sampler.effects(sampler.single_hours(200))))


@pytest.mark.parametrize("track", TRACKS)
def test_a_shipped_twin_still_follows_epanet(track):
    plant = gym.make(track).unwrapped.plant
    assert (store.SHIPPED / twin_file(plant)).is_file(), "Run tools/ship_twins.py."
    accuracy = fitting.checked(plant, plant.twin, fresh_days(plant))
    assert accuracy.warning is plant.twin.accuracy.warning is None
    assert accuracy.mean_level_error < 0.03
    assert accuracy.energy_error < 0.01


def test_a_twin_of_another_network_is_not_trusted():
    twin = gym.make("Richmond-v0").unwrapped.plant.twin
    rough = gym.make("Richmond-v0", parameters={"friction": 2}).unwrapped.plant
    days = fresh_days(rough)
    assert "too poor to trust" in fitting.checked(rough, twin, days).warning
    weights = twin.perceptron
    hungry = weights.last_bias.copy()
    hungry[twin.layout.pumps] += 3
    plant = gym.make("Richmond-v0").unwrapped.plant
    model = Model(twin.layout, weights._replace(last_bias=hungry))
    assert "misses the energy" in fitting.checked(plant, model, fresh_days(plant)).lines()[-1]


@pytest.mark.slow
def test_the_jax_form_runs_the_twin_as_matrices():
    jax = pytest.importorskip("jax")
    from water_envs import functional

    env, form = gym.make("Richmond-v0"), functional.make("Richmond-v0")
    plant, on = form.plant, np.array([1, 1, 1, 1, -1, 1, -1], np.float32)
    state, _ = form.reset(jax.tree.map(lambda x: x[0], form.draw([seeds.VALIDATION])))
    assert "dot_general" in str(jax.make_jaxpr(form.step)(state, on))
    env.reset(seed=seeds.VALIDATION)
    twin, truth = plant.twin, env.unwrapped.simulator.truth()
    conditions = np.array(twin.layout.conditions(truth.disturbances[:1].T))
    results = twin.step(truth.state[:, None], on[:, None] > 0, conditions)[:, 0]
    info = jax.jit(form.step)(state, on)[-1]
    levels = [info[name] for name in plant.states.names]
    np.testing.assert_allclose(levels, results[twin.layout.tanks], atol=1e-4)
    assert info["energy"] == pytest.approx(results[twin.layout.pumps].sum(), rel=1e-4)


def test_the_trace_gives_what_the_planners_get():
    plant = gym.make("Net3-v0").unwrapped.plant
    twin, levels, on = plant.twin, plant.states.centre, np.array([1.0, 0, 1])
    given = plant.disturbances.stack(plant.usual_disturbances(np.array([7200.0])))[0]
    symbols = [ca.SX.sym("z", len(each)) for each in (levels, on, given)]
    traced = ca.Function("f", symbols, [twin.traced(*symbols)])(levels, on, given).full()
    conditions = np.array(twin.layout.conditions(given[:, None]))
    stepped = twin.step(levels[:, None], on[:, None], conditions)
    np.testing.assert_allclose(traced, stepped, rtol=1e-4, atol=1e-3)
    assert traced[twin.layout.pumps][1] == 0 < traced[twin.layout.pumps][0]


def test_the_perceptron_fits_a_known_function_and_ignores_what_is_beyond_a_bound(monkeypatch):
    monkeypatch.setattr(perceptron, "UPDATES", 1500)
    generator = np.random.default_rng(0)
    x = generator.uniform([[100], [-1]], [[104], [1]], (2, 4000))
    y = np.array([50 * np.abs(x[0] - 101), 2 * x[1]])
    least = np.minimum(y, [[np.inf], [1]])
    examples = perceptron.Examples(x, least, np.where(least < y, np.inf, y))
    errors = np.abs(perceptron.fitted(examples, 16, generator, lambda: None)(x) - y)
    assert errors[0].mean() < 0.5
    assert errors[1, x[1] < 0.5].mean() < 0.01


def test_a_twin_is_fitted_once_with_progress_and_is_the_same_each_time(
    town, make, cache, hasty, capsys, monkeypatch
):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    path = town()
    plant = make(path).unwrapped.plant
    assert not list(cache.glob("twin*"))
    first = plant.twin
    assert "Fitting town's twin" in capsys.readouterr().err
    assert "too poor to trust" in first.accuracy.warning
    store._held.clear()
    assert plant.twin.accuracy == first.accuracy
    assert not capsys.readouterr().err
    (kept,) = cache.glob("twin*.npz")
    kept.write_bytes(kept.read_bytes()[:500])
    store._held.clear()
    np.testing.assert_equal(tuple(plant.twin.perceptron), tuple(first.perceptron))
    assert [each.name for each in path.parent.glob("*.*")] == ["town.inp"]


def test_a_twins_name_follows_what_it_depends_on(town, make):
    def name(changes=None, **parameters):
        return twin_file(make(town(changes), parameters=parameters).unwrapped.plant)

    assert name() == name({"made-up": "pretend"}) == name(steps=5, switch_weight=0)
    assert len({name(), name({"1500": "1600"}), name(friction=1.2)}) == 3
    plant = make(town()).unwrapped.plant
    usual, settings = twin_file(plant), plant.problem.settings
    for change in ({"links": ["Duty"]}, {"limits": replace(settings.limits, pressure=30)}):
        plant.problem = type(plant.problem)(replace(settings, **change))
        assert twin_file(plant) != usual


def test_of_several_workers_only_one_makes_the_arrays(cache):
    made = []

    def make():
        made.append(time.sleep(0.05))
        return {"x": 3}

    with ThreadPoolExecutor(3) as pool:
        got = list(pool.map(lambda _: store.kept("a.npz", make)["x"], range(3)))
    assert (got, len(made)) == ([3, 3, 3], 1)


def test_a_cache_that_cannot_be_written_is_done_without(cache):
    cache.parent.write_text("a file in the way")
    assert store.kept("a.npz", lambda: {"x": 3})["x"] == 3
