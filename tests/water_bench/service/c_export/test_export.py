import contextlib
import math
import subprocess
import warnings

import gymnasium as gym
import numpy as np
import pytest

import agents
import baselines
import water_bench
from agents.runtime.agent import Agent
from agents.runtime.network import Network
from agents.runtime.recurrent import RecurrentAgent, RecurrentNetwork
from agents.runtime.transforms import make_rule
from baselines.controller import RowController
from water_bench.scoring.policy_names import resolve_entry
from water_bench.service.c_export.c_names import comment, identifiers
from water_bench.service.c_export.c_source import c_files
from water_envs import Episode, InputError, Scenario, Signal, Signals, Transition, seeds

pytestmark = pytest.mark.filterwarnings("ignore:This policy relies", "ignore:This agent was")
OK, HELD, FAILED = range(3)


def worst_difference(compiled, env, given, steps=None):
    """Over an episode that the Python policy controls, as a share of half an actuator's range."""
    c, plant = compiled(env, given), env.unwrapped.plant
    policy, (observation, _) = (
        resolve_entry(given, env).load(env),
        env.reset(seed=seeds.VALIDATION + 1),
    )
    if isinstance(policy, RecurrentAgent):  # Its large gains magnify single precision's rounding.
        policy.network = RecurrentNetwork(
            {n: a.astype(float) for n, a in policy.network.arrays.items()}
        )
    worst, has_rules = 0.0, any(action.levels or action.max_move for action in plant.actions)
    for step in range(steps or plant.parameters.steps):
        observed = plant.observations.named(plant.observations.decode(observation))
        last = [observed[name] for name in plant.actions.names]
        if step:
            c.memory[: len(last)] = last
        else:
            c.start(last)
        assert c.step(observed) == OK
        action = policy.predict(observation)[0]
        observation, *_, info = env.step(action)
        sent = [info[n] for n in plant.actions.names] if has_rules else plant.actions.decode(action)
        worst = max(worst, np.max(np.abs(c.actions - sent) / plant.actions.half_range))
    return worst


def test_the_c_acts_as_a_hybrid_does(compiled):
    assert worst_difference(compiled, gym.make("SurgeTank-v0"), "hybrid", steps=100) < 1e-5


@pytest.mark.slow
def test_every_controller_without_a_solver_is_the_same_in_c_for_an_episode(
    compiled, env_id, baseline
):
    if baseline.startswith("sindy"):
        pytest.skip("it is the MPC beside it, on a model that takes seconds to identify")
    env = gym.make(env_id)
    if baseline == "rules":
        pytest.skip("they run only inside EPANET")
    if baseline == "random" or isinstance(baselines.make(baseline, env), RowController):
        with pytest.raises(InputError, match=r"solves an optimisation|random numbers"):
            c_files(env, baseline)
    else:
        assert worst_difference(compiled, env, baseline) < 1e-5


@pytest.mark.slow
def test_every_agent_is_the_same_in_c_for_an_episode(compiled, env_id, agent):
    assert worst_difference(compiled, gym.make(env_id), agent) < 1e-5


@pytest.mark.slow
def test_every_kind_of_wrapper_and_layer_is_the_same_in_c(compiled, short):
    env, random = gym.make("SurgeTank-v0", **short(60)), np.random.default_rng(0)
    plant = env.unwrapped.plant

    def floats(*shape):
        return (random.normal(size=shape) / 3).astype(np.float32)

    wrappers = [
        {"kind": "frame_stack", "frames": 3},
        {"kind": "clip_observation", "low": -2, "high": 2},
        {"kind": "normalise_observation", "mean": floats(3).tolist(), "deviation": [0.5, 1, 2]},
        {"kind": "rescale_action", "gain": [0.9], "offset": [0.05]},
        {"kind": "action_repeat", "repeat": 4},
        {"kind": "incremental_action"},
        {
            "kind": "observation_features",
            "features": [{"level": 3, "setpoint": -3}],
            "excesses": [[{"inflow": 1}, -0.2]],
            "trends": [[{"inflow": 5}, 4]],
        },
    ]
    layers = [
        ("normalise", {"mean": floats(9), "deviation": 1 + floats(9) ** 2}),
        ("linear", {"weight": floats(9, 40), "bias": floats(40)}),
        ("layer_norm", {"weight": floats(40), "bias": floats(40), "epsilon": np.float32(1e-5)}),
        ("elu", {"alpha": np.float32(1)}),
        ("linear", {"weight": floats(40, 8), "bias": floats(8)}),
        ("silu", {}),
        ("leaky_relu", {"slope": np.float32(0.1)}),
        ("linear", {"weight": floats(8, 1), "bias": floats(1)}),
        ("tanh", {}),
    ]
    rules = [make_rule(plant, wrapper) for wrapper in wrappers]
    assert (
        worst_difference(compiled, env, Agent("SurgeTank-v0", plant, rules, Network(layers), {}))
        < 1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rules"),
    [("pid", {"max_move": 0.02, "delay": 3}), ("on-off", {"levels": (0, 1, 2), "max_move": 1})],
)
def test_the_c_obeys_the_actuators_rules(compiled, well, name, rules):
    assert worst_difference(compiled, gym.make(well(**rules)), name) < 1e-5


class Predicting(baselines.Controller):
    """Uses what is on its way, a table, a window in its memory, and a count outside it."""

    def start(self, observed):
        self.calls = 0
        return {"window": np.stack([observed.inflow] * 4, axis=1), "integral": 0}

    def act(self, observed, memory):
        self.calls += 1
        memory.window = np.roll(memory.window, 1, axis=1)
        memory.window[:, 0] = observed.inflow
        coming = observed.level - 0.1 * (observed.pump_pending_1 + observed.pump_pending_2) + 0.2
        memory.integral += 0.01 * (coming - 2)
        gain = np.interp(observed.level, [1, 2, 2.1], [3, 1, 2])
        dither = 0.1 * (self.calls % 3) + 0.05 * observed.pump_arrived
        return {"pump": memory.window.mean(axis=1) + gain * (coming - 2) + memory.integral + dither}


def test_a_users_controller_is_the_same_in_c(compiled, well):
    env = gym.make(well(delay=2))
    assert worst_difference(compiled, env, Predicting(env.unwrapped.plant)) < 1e-5


@pytest.mark.filterwarnings("ignore:The reading")
def test_the_c_hands_over_and_treats_bad_readings_as_live_does(compiled):
    c = compiled(gym.make("SurgeTank-v0"), "pipp")
    python = water_bench.live("SurgeTank-v0", "pipp")
    c.start([0.2], handover=5)
    python.take_over(outflow=0.2)
    assert c.names == ["level", "setpoint"]
    levels = [math.nan, 0.6, 0.62, math.inf, 0.6, *[7.0] * 6, 0.58, 0.57]
    expected = [FAILED, OK, OK, HELD, OK, *[HELD] * 5, FAILED, OK, OK]
    for level, status in zip(levels, expected, strict=True):
        before = c.memory[0]
        assert c.step({"level": level, "setpoint": 0.5}) == status
        if status == FAILED:
            assert c.actions[0] == before
            with pytest.raises(InputError):
                python.step(level=level, setpoint=0.5)
        else:
            assert c.actions[0] == pytest.approx(python.step(level=level, setpoint=0.5)["outflow"])


@pytest.mark.slow
@pytest.mark.parametrize("rules", [{}, {"delay": 2}])
def test_pid_follows_an_actuator_that_the_plant_does_not_observe(compiled, well, rules):
    """An interlock holds the pump still. A wound-up integral would ask for all of its 2 L/s."""
    env_id = well(members={"observed": ("level",)}, **rules)
    name = "pid,gain=-1,integral_time=5"
    c, python = compiled(gym.make(env_id), name), water_bench.live(env_id, name, handover=0)
    assert "pump" not in python.plant.observations.names
    c.start([0.0])
    for step in range(100):
        level = 2.2 + 0.001 * (step % 2)
        c.memory[0] = 0.0
        c.step({"level": level})
        asked = python.step(level=level, pump=0.0)["pump"]
        assert c.actions[0] == pytest.approx(asked, abs=1e-5)
    assert asked < 0.3


@pytest.mark.slow
def test_what_is_on_its_way_moves_on_while_nothing_is_chosen(compiled, well):
    class Echo(baselines.Controller):
        def act(self, observed, memory):
            return {"pump": observed.level + 0.5 * observed.pump_pending_1}

    c, python = compiled(gym.make(well(delay=3)), Echo), water_bench.live("Well-v0", Echo)
    c.start([0.0], handover=5)
    python.take_over(pump=0.0)
    for level in [0.5] * 12 + [math.nan] * 8:
        c.step({"level": level})
        with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore"):
            python.step(level=level)
    last = c.actions[0]
    assert c.step({"level": 0.1}) == OK
    assert c.actions[0] == pytest.approx(0.1 + 0.5 * last, abs=1e-9)
    assert python.step(level=0.1)["pump"] == pytest.approx(c.actions[0], abs=1e-6)


@pytest.mark.parametrize(
    "swallow",
    [
        lambda root: root,
        lambda root: np.minimum(root, 0.9),
        lambda root: np.maximum(0.1, root),
        lambda root: np.clip(root, None, 0.9),
        lambda root: np.interp(root, [0, 1], [0, 1]),
        lambda root: np.stack([root, 0 * root + 0.1]).max(axis=0),
        lambda root: 0.5 + 0 * root,
        lambda root: 0.5 + (root - root),
        lambda root: 2 * root**2,
    ],
)
def test_a_law_that_gives_nan_fails_in_c(compiled, well, swallow):
    class Root(baselines.Controller):
        def act(self, observed, memory):
            return {"pump": swallow(np.sqrt(observed.level))}

    c = compiled(gym.make(well()), Root)
    c.start([1.0])
    assert (c.step({"level": -1}), c.actions[0]) == (FAILED, 1.0)
    assert (c.step({"level": 0.25}), c.actions[0]) == (OK, 0.5)


@pytest.mark.parametrize(
    "flag", ["-ffast-math", "-Ofast", "-ffinite-math-only", "-funsafe-math-optimizations"]
)
def test_fast_maths_does_not_build(cc, tmp_path, capfd, flag):
    for name, text in c_files(gym.make("SurgeTank-v0", parameters={"steps": 5}), "pipp").items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    for name in ("controller.c", "controller_law.c"):
        with pytest.raises(subprocess.CalledProcessError):
            cc(tmp_path, flag, "-c", name)
        assert "add -fno-fast-math" in capfd.readouterr().err
    cc(tmp_path, flag, "-fno-fast-math", "-c", "controller.c")


@pytest.mark.filterwarnings("ignore:The reading")
def test_the_c_treats_bad_positions_as_live_does(compiled):
    c = compiled(gym.make("SurgeTank-v0"), "pipp")
    python, readings = water_bench.live("SurgeTank-v0", "pipp"), {"level": 0.6, "setpoint": 0.5}
    for position in (40, math.nan):
        with pytest.raises(InputError):
            python.take_over(outflow=position)
        assert (c.start([position], handover=5), c.step(readings)) == (FAILED, FAILED)
        assert c.actions[0] == 0
    for position, status in [
        (0.3, OK),
        (math.nan, HELD),
        (40, HELD),
        (1.01, OK),
        (-math.inf, HELD),
    ]:
        c.memory[0] = position
        assert c.step(readings) == status
        assert c.actions[0] == pytest.approx(python.step(**readings, outflow=position)["outflow"])


@pytest.mark.filterwarnings("ignore:The reading")
def test_the_c_believes_a_flood_and_no_error_code_as_live_does(compiled, well):
    env = gym.make(well(members={"disturbances": Signals(Signal("inflow", "L/s", 0, 100))}))
    plant = env.unwrapped.plant
    weight = 0.01 * np.array([[name == "inflow"] for name in plant.observations.names], np.float32)
    network = Network([("linear", {"weight": weight, "bias": np.zeros(1, np.float32)})])
    agent = Agent("Well-v0", plant, [], network, {})
    c, python = compiled(env, agent), water_bench.live("Well-v0", agent, handover=0)
    c.start([1.0])
    for inflow, status in [(60, OK), (9999, HELD), (9998, OK), (-999, HELD)]:
        assert c.step({"inflow": inflow}) == status
        assert c.actions[0] == pytest.approx(python.step(inflow=inflow)["pump"])


@pytest.mark.slow
def test_the_command_writes_an_example_that_runs(cli, cc, tmp_path):
    assert cli("export", "TreatmentPlant-v0", "hybrid", "--out", "c", "--name", "works").status == 0
    cc(tmp_path / "c", "-o", "example", "works_example.c", "works.c", "works_law.c")
    shown = subprocess.run([tmp_path / "c/example"], capture_output=True, text=True, check=True)
    assert shown.stdout.count("booster = ") == 10
    assert "double carbon_forecast[24];" in (tmp_path / "c/works.h").read_text(encoding="utf-8")


def test_exporting_needs_no_compiler_and_replaces_nothing_unasked(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", "")
    command = ("export", "SurgeTank-v0", "pipp", "--out", "c")
    assert len(cli(*command, "--json").json["files"]) == 4
    assert "m³/min" in (tmp_path / "c/controller.h").read_text(encoding="utf-8")
    assert "--overwrite" in cli(*command).err
    assert cli(*command, "--overwrite").status == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mpc"], "solves an optimisation"),
        (["pipp,safe=true"], "safety filter"),
        (["random"], "random numbers"),
        (["oracle"], "knows the future"),
        *((["pipp", "--name", name], "C identifier") for name in ("a b", "basin_", "a__b", "a\n")),
    ],
)
def test_other_policies_are_refused(cli, tmp_path, arguments, message):
    result = cli("export", "SurgeTank-v0", *arguments, "--out", "c")
    assert result.status == 2
    assert message in result.err
    assert not (tmp_path / "c").exists()


def branching(observed, memory):
    return 1.0 if observed.level > 2 else 0.0


def noisy(observed, memory):
    return observed.level / 2 + np.random.default_rng().uniform()


def growing(observed, memory):
    memory[f"level {len(memory)}"] = observed.level
    return sum(memory.values())


@pytest.mark.parametrize(
    ("law", "message"),
    [(branching, "as `if`"), (noisy, "acts otherwise"), (growing, "memory grows")],
)
def test_a_law_that_does_not_trace_is_refused(well, law, message):
    class Own(baselines.Controller):
        def act(self, observed, memory):
            return {"pump": law(observed, memory)}

    with pytest.raises(InputError, match=message):
        c_files(gym.make(well()), Own)
    with pytest.raises(InputError, match="neither a Controller nor"):
        c_files(gym.make(well()), lambda observation: np.zeros(1))


def test_names_and_descriptions_stay_text(cc, well, tmp_path):
    names = [
        "double",
        "NAN",
        "niveau d'été",
        "2nd %s",
        "a-b",
        "a_b",
        "水位",
        "CONTROLLER_H",
        "x*/y",
    ]
    words = '*/ #error /* ??/ {{ 1 }} "\\\n#error \\'

    class Summing(baselines.Controller):
        def act(self, observed, memory):
            return dict.fromkeys(names[5:], sum(observed[name] for name in names[:5]))

    episode = Episode(dict.fromkeys(names[:5], 0.1), dict.fromkeys(names[5:], 0.0))
    members = {
        "states": Signals(*(Signal(name, words, 0, 1, words) for name in names[:5])),
        "actions": Signals(*(Signal(name, words, 0, 1, words) for name in names[5:])),
        "disturbances": Signals(),
        "limits": (),
        "loops": (),
        "scenarios": {"default": Scenario("", lambda plant, draws: episode)},
        "step": lambda self, state, *_: Transition(state, 0.0),
    }
    for name, text in c_files(gym.make(well(members=members)), Summing).items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    cc(tmp_path, "-o", "example", "controller_example.c", "controller.c", "controller_law.c")
    shown = subprocess.run([tmp_path / "example"], capture_output=True, text=True, check=True)
    assert "step 9: a_b = 0.5" in shown.stdout
    assert identifiers(["a-b", "a_b", "pH"], "c") == {"a-b": "a_b_", "a_b": "a_b", "pH": "pH"}
    assert comment("m³/min") == "m³/min"


def test_a_shipped_agent_is_left_as_it_was(short):
    env, agent = gym.make("SurgeTank-v0", **short()), agents.load("SurgeTank-v0", "ppo")
    observation = env.reset(seed=0)[0]
    before = agent.predict(observation)[0]
    c_files(env, agent)
    np.testing.assert_array_equal(agent.predict(observation)[0], before)
