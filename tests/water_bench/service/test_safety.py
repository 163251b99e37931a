import copy
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import baselines
import water_envs
from baselines.safety import SafetyFilter
from water_bench import evaluate
from water_envs import Episode, InputError, Limit, Scenario, Signal, Signals, Transition, ops, seeds

TANKS = ("SurgeTank-v0", "QuadrupleTank-v0")


class Asking:
    def __init__(self, action):
        self.action = action

    def predict(self, observation, **_):
        return self.action, None


def filtered(env, asked, observed, **options):
    """What the filter makes of one request, in physical units, and whether it counted that."""
    plant = env.unwrapped.plant
    safe = SafetyFilter(Asking(plant.actions.encode(asked)), plant, **options)
    action = safe.predict(plant.observations.encode({**observed, "elapsed": 0}))[0]
    return plant.actions.decode(action), safe.interventions


def violation(env_id, policy, episodes=1, **keywords):
    result = evaluate(env_id, policy, episodes, seed=seeds.VALIDATION, **keywords)
    return sum(episode.violation for episode in result.episodes)


def test_the_action_is_clipped_to_those_that_keep_the_next_level_within_limits(well):
    """The pump can always match the inflow afterwards, so one step's balance is the whole truth."""
    env = gym.make(well())

    @settings(max_examples=10)
    @given(st.floats(1.5, 2.5), st.floats(0.1, 1.9), st.floats(0, 2))
    def check(level, inflow, asked):
        least, most = inflow + 10 * (level - 2.5), inflow + 10 * (level - 1.5)
        (pump,), count = filtered(env, [asked], {"level": level, "inflow": inflow, "pump": 1})
        assert pump == pytest.approx(np.clip(asked, least, most), abs=2e-4)
        assert count == (abs(pump - asked) > 1e-6)

    check()


def test_a_slow_pump_is_started_in_time(well):
    """At 0.1 a step, a pump n steps short of the inflow lets the level rise by 0.01·n(n + 1)/2."""
    env = gym.make(well(max_move=0.1))
    seen = {"level": 2.5 - 0.01 * 36, "inflow": 1.3, "pump": 0.5}
    (pump,), _ = filtered(env, [0.0], seen)
    assert pump == pytest.approx(1.3 - 0.8, abs=2e-3)
    assert filtered(env, [0.0], {**seen, "level": 2.0})[1] == 0


def test_what_is_on_its_way_is_allowed_for(well):
    env = gym.make(well(delay=2))
    on_its_way = {"pump": 0.0, "pump_arrived": 0.0, "pump_pending_1": 0.0, "pump_pending_2": 0.0}
    (pump,), _ = filtered(env, [0.0], {"level": 2.25, "inflow": 1.0, **on_its_way})
    assert pump == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(("level", "needed"), [(2.3, 0), (2.45, 1), (2.495, 2)])
def test_the_nearest_safe_level_is_taken(well, level, needed):
    env = gym.make(well(levels=(0, 1, 2)))
    (pump,), _ = filtered(env, [0.2], {"level": level, "inflow": 1.2, "pump": 1})
    assert round(pump) == needed


def test_only_the_actuator_that_matters_is_moved(well):
    def step(self, state, action, previous, disturbance, c):
        gain = 0.1 * (disturbance.inflow - action.pump - 0.5 * action.drain)
        return Transition({"level": state.level + gain}, action.lamp)

    actions = Signals(*(Signal(name, "-", 0, 2) for name in ("pump", "drain", "lamp")))
    env = gym.make(well(members={"actions": actions, "step": step}))
    seen = {"level": 2.5, "inflow": 1.0, "pump": 0, "drain": 0, "lamp": 0}
    # The nearest point of the plane pump + drain/2 = 1.
    np.testing.assert_allclose(filtered(env, [0, 0, 0.3], seen)[0], [0.8, 0.4, 0.3], atol=1e-3)


@pytest.mark.parametrize("rules", [{}, {"levels": (0, 1, 2)}])
@pytest.mark.parametrize(("level", "inflow", "best"), [(2.4, 3, 2), (3.5, 1, 2), (0.5, 1, 0)])
def test_where_nothing_keeps_the_limits_it_violates_least(well, rules, level, inflow, best):
    seen = {"level": level, "inflow": inflow, "pump": 1}
    assert filtered(gym.make(well(**rules)), [1.0], seen)[0] == pytest.approx(best, abs=1e-4)


def test_a_margin_keeps_further_in(well):
    seen = {"level": 2.3, "inflow": 1.0, "pump": 1}
    assert filtered(gym.make(well()), [0.0], seen, margin=0.05)[0] == pytest.approx(1, abs=1e-3)


def switched(self, state, action, previous, disturbance, c):
    """No slope leads from one level of the pump to the next."""
    flow = ops.where(action.pump > 0.5, 2.0, 0.0)
    return Transition({"level": state.level + 0.1 * (disturbance.inflow - flow)}, 0.0)


@pytest.mark.parametrize(
    "rules",
    [
        {},
        {"max_move": 0.2},
        {"delay": 4},
        {"levels": (0, 1, 2), "max_move": 1},
        {"levels": (0, 0.5, 1, 1.5, 2), "max_move": 0.5, "delay": 2},
        {"levels": (0, 2), "members": {"step": switched}},
        {"levels": (0, 2), "delay": 2, "members": {"step": switched}},
    ],
)
@pytest.mark.parametrize("asked", [-1.0, pytest.param(1.0, marks=pytest.mark.slow)])
def test_a_reckless_policy_keeps_the_limits_under_any_actuators_rules(well, rules, asked):
    env_id, reckless = well(inflow=0.8, **rules), Asking(np.array([asked]))
    safe = SafetyFilter(reckless, gym.make(env_id).unwrapped.plant)
    short = {"parameters": {"steps": 30}}
    assert violation(env_id, reckless, **short) > 5
    assert violation(env_id, safe, **short) < 1e-3


def test_a_state_that_is_not_observed_is_followed_by_the_equations(well):
    env_id = well(inflow=0.8, members={"observed": ("inflow",), "loops": ()})
    safe = SafetyFilter(Asking(np.array([-1.0])), gym.make(env_id).unwrapped.plant)
    assert violation(env_id, safe, parameters={"steps": 30}) < 1e-3


@pytest.mark.parametrize("rules", [{}, {"delay": 3, "max_move": 0.3}])
@pytest.mark.parametrize("inflow", [0.4, 1.6])
def test_a_disturbance_that_is_not_observed_is_estimated(well, rules, inflow):
    env_id = well(inflow=inflow, members={"observed": ("level", "pump")}, **rules)
    reckless, short = Asking(np.array([0.0])), {"parameters": {"steps": 40}}
    safe = SafetyFilter(reckless, gym.make(env_id).unwrapped.plant)
    assert violation(env_id, reckless, **short) > 5
    assert violation(env_id, safe, **short) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["pid", "tuned-mpc"])
def test_a_safe_policy_stays_safe_behind_a_delay_with_a_hidden_demand(policy, monkeypatch):
    monkeypatch.setattr(water_envs, "register", lambda *_: None)
    script = runpy.run_path(str(Path(__file__).parents[3] / "scripts" / "chlorine_dosing.py"))
    monkeypatch.undo()
    limits = (Limit("residual", 0.7, 1.3, weight=10),)
    water_envs.register("Tight-v0", type("Tight", (script["ChlorineDosing"],), {"limits": limits}))
    try:
        plain, safe = (
            evaluate("Tight-v0", name, 1, seed=seeds.VALIDATION).episodes[0]
            for name in (policy, f"{policy},safe=true")
        )
    finally:
        del gym.registry["Tight-v0"]
    assert safe.violation == plain.violation == 0
    assert safe.cost == pytest.approx(plain.cost, rel=0.01)


class Swinging:
    """Feedback on the level, of either sign, plus a bias and a wave."""

    def __init__(self, gain, bias, wave):
        self.gain, self.bias, self.wave = gain, bias, wave

    def predict(self, observation, **_):
        level, elapsed = observation[..., :1], observation[..., -1:]
        asked = self.gain * level + self.bias + self.wave * np.sin(20 * elapsed)
        return np.clip(asked, -1, 1), None


@pytest.mark.slow
@settings(max_examples=25, suppress_health_check=list(HealthCheck))
@given(
    policy=st.builds(Swinging, st.floats(-2, 10), st.floats(-1, 1), st.floats(0, 1)),
    inflow=st.floats(0, 2.5),
    start=st.floats(1.3, 2.7),
    leak=st.sampled_from([0, 0.05, 0.4]),
    delay=st.integers(0, 6),
    rules=st.sampled_from(
        [
            {},
            {"max_move": 0.1},
            {"levels": (0, 1, 2)},
            {"levels": (0, 0.5, 1, 1.5, 2), "max_move": 0.5},
        ]
    ),
    observed=st.sampled_from([("level", "inflow", "pump"), ("level", "pump"), ("level",)]),
)
def test_it_never_adds_to_the_violation_on_the_nominal_plant(
    well, policy, inflow, start, leak, delay, rules, observed
):
    def step(self, state, action, previous, disturbance, c):
        gain = 0.1 * (disturbance.inflow - action.pump) - leak * (state.level - 2)
        return Transition({"level": state.level + gain}, 0.0)

    episode = Episode({"level": start}, {"pump": 1.0}, {"inflow": inflow})
    scenarios = {"default": Scenario("a steady inflow", lambda plant, draws: episode)}
    members = {"step": step, "scenarios": scenarios, "observed": observed}
    env_id, short = well(members=members, delay=delay, **rules), {"parameters": {"steps": 40}}
    safe = SafetyFilter(policy, gym.make(env_id, **short).unwrapped.plant)
    assert violation(env_id, safe, **short) <= violation(env_id, policy, **short) + 1e-3


def resized(well, size, **rules):
    """The well, with its level in another unit."""

    def step(self, state, action, previous, disturbance, c):
        level = state.level + 0.1 * size * (disturbance.inflow - action.pump)
        return Transition({"level": level}, (level / size - 2) ** 2)

    episode = Episode({"level": 2.0 * size}, {"pump": 1.0}, {"inflow": 0.8})
    members = {
        "states": Signals(Signal("level", "-", 0, 4 * size)),
        "limits": (Limit("level", 1.5 * size, 2.5 * size, weight=1 / size),),
        "loops": (),
        "scenarios": {"default": Scenario("a steady inflow", lambda plant, draws: episode)},
        "step": step,
    }
    return well(members=members, **rules)


@pytest.mark.parametrize("size", [1e-5, 1, 1e7])
def test_the_unit_of_a_limited_signal_changes_nothing(well, size):
    """With the pump off, the level rises by 0.08 a step, and passes its limit in the seventh."""
    env_id, off = resized(well, size), Asking(np.array([-1.0]))
    safe = SafetyFilter(off, gym.make(env_id).unwrapped.plant)
    plain, filtered = (
        evaluate(env_id, policy, 1, parameters={"steps": 20}).episodes[0] for policy in (off, safe)
    )
    assert (plain.violating_steps, filtered.violating_steps, filtered.interventions) == (14, 0, 14)


@pytest.mark.slow
def test_the_longest_delay_adds_no_states_to_the_prediction(well):
    """What is on its way matches the inflow, so the level rises only later, but just as far."""
    env = gym.make(well(inflow=1.0, delay=1000))
    plant, observation = env.unwrapped.plant, env.reset(seed=0)[0]
    safe, pumped = SafetyFilter(Asking(np.array([-1.0])), plant), []
    for _ in range(8):
        action = safe.predict(observation)[0]
        pumped.append(plant.actions.decode(action)[0])
        observation = env.step(action)[0]
    np.testing.assert_allclose(pumped, [0] * 5 + [1] * 3, atol=2e-3)


@pytest.mark.slow
def test_a_batch_a_copy_and_a_second_episode_equal_a_fresh_filter(well):
    env = gym.make(well(inflow=1.7, max_move=0.3))
    plant, observation = env.unwrapped.plant, env.reset(seed=0)[0]
    single, batch = (SafetyFilter(baselines.make("random", env), plant) for _ in range(2))
    observations, actions = [], []
    for _ in range(40):
        observations.append(observation)
        actions.append(single.predict(observation)[0])
        observation = env.step(actions[-1])[0]
    assert single.interventions
    for i, (observation, action) in enumerate(zip(observations, actions, strict=True)):
        single = copy.deepcopy(single) if i == 20 else single
        np.testing.assert_array_equal(single.predict(observation)[0], action)
        np.testing.assert_array_equal(batch.predict(np.stack([observation] * 2))[0], [action] * 2)


@pytest.mark.parametrize(
    ("members", "options", "message"),
    [
        ({"limits": ()}, {}, "declares no limits"),
        ({}, {"horizon": 10**9}, "at most 2000"),
        ({"limits": (Limit("level", high=3),)}, {"margin": -1}, "at least 0"),
    ],
)
def test_what_cannot_be_filtered_is_refused(well, members, options, message):
    plant = gym.make(well(members=members)).unwrapped.plant
    with pytest.raises(InputError, match=message):
        SafetyFilter(Asking(None), plant, **options)


@pytest.mark.slow
@pytest.mark.own_equations
def test_it_runs_on_every_plant_and_counts_its_interventions(env_id):
    env = gym.make(env_id, parameters={"steps": 6})
    plant, (observation, _) = env.unwrapped.plant, env.reset(seed=0)
    safe = SafetyFilter(baselines.make("random", env), plant)
    plain, changed = baselines.make("random", env), 0
    for _ in range(6):
        action = safe.predict(observation)[0]
        assert env.action_space.contains(action)
        changed += (action != plain.predict(observation)[0]).any()
        observation = env.step(action)[0]
    assert safe.interventions == changed


@pytest.mark.slow
@pytest.mark.parametrize("tank", TANKS)
def test_random_actions_lose_99_percent_of_their_violation(tank):
    assert violation(tank, "random,safe=true", 2) < 0.01 * violation(tank, "random", 2)


@pytest.mark.slow
@pytest.mark.parametrize("tank", TANKS)
def test_tuned_mpc_costs_the_same_behind_the_filter(tank):
    plain, safe = (
        evaluate(tank, name, 1, seed=seeds.VALIDATION).mean_cost
        for name in ("tuned-mpc", "tuned-mpc,safe=true")
    )
    assert safe == pytest.approx(plain, rel=0.01)
