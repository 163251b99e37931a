import math
import warnings
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import baselines
from baselines.catalogue import plant_class
from water_bench import evaluate, live
from water_bench.scoring.policy_names import resolve_entry
from water_bench.service.readings import believable, fault_in, position_fault
from water_envs import InputError, Loop, Signal, Signals, seeds

SURGE = "SurgeTank-v0"
CALM = {"level": 0.5, "setpoint": 0.5, "inflow": 0.4}
MONDAY = datetime(2024, 1, 1)
quietly = pytest.mark.filterwarnings("ignore:This policy relies", "ignore:No .*_forecast was")


def wandering(count):
    random = np.random.default_rng(0)
    return [
        {**CALM, "level": 0.5 + 0.1 * math.sin(k / 5), "inflow": 0.4 + 0.02 * random.normal()}
        for k in range(count)
    ]


def restarted(controller, make, folder):
    controller.save(folder / "memory.npz")
    fresh = make()
    fresh.restore(folder / "memory.npz")
    return fresh


def check_restart(env, make, physical, folder, steps):
    """One controller runs the environment, and another beside it is restarted twice."""
    plant, (observation, info) = env.unwrapped.plant, env.reset(seed=seeds.VALIDATION)
    steady, restarting = make(), make()
    for step in range(steps):
        seen = info | physical(env, observation)
        readings = {name: seen[name] for name in steady.needs}
        readings |= {} if step else {"time": MONDAY}
        if step in (1, steps // 2):
            restarting = restarted(restarting, make, folder)
        actions = steady.step(**readings)
        assert restarting.step(**readings) == actions
        observation, *_, info = env.step(plant.actions.encode(actions))


@pytest.mark.parametrize("name", ["pipp", "lqg", "mpc", "hybrid", "ppo"])
def test_it_acts_as_the_policy_does_in_an_episode(name, physical):
    env, controller = gym.make(SURGE), live(SURGE, name, handover=0)
    policy, (observation, _) = resolve_entry(name, env).load(env), env.reset(seed=0)
    for _ in range(40):
        action = policy.predict(observation)[0]
        expected = env.unwrapped.plant.actions.decode(action)[0]
        assert controller.step(**physical(env, observation)) == pytest.approx(
            {"outflow": expected}, abs=1e-6
        )
        observation = env.step(action)[0]


@pytest.mark.parametrize(
    ("name", "rules"),
    [("pid", {"max_move": 0.02, "delay": 3}), ("on-off", {"levels": (0, 1, 2), "max_move": 1})],
)
def test_it_obeys_the_actuators_rules_and_follows_what_is_on_its_way(well, physical, name, rules):
    seen_live = []

    class Spying(type(baselines.make(name, gym.make(well(**rules))))):
        def act(self, observed, memory):
            if isinstance(observed.level, np.ndarray):
                seen_live.append({key: observed[key][0] for key in list(observed)[:-1]})
            return super().act(observed, memory)

    env = gym.make("Well-v0")
    controller = live("Well-v0", Spying, handover=0)
    controller.take_over(pump=1.0)
    policy, (observation, _) = baselines.make(name, env), env.reset(seed=0)
    for _ in range(60):
        seen = physical(env, observation)
        sent = controller.step(level=seen["level"], inflow=seen["inflow"])["pump"]
        observation, *_, info = env.step(policy.predict(observation)[0])
        assert sent == pytest.approx(info["pump"], abs=1e-5)
        assert seen_live[-1] == pytest.approx(seen, abs=1e-5)


class Stepping(baselines.Controller):
    def act(self, observed, memory):
        return {"outflow": observed.outflow + 0.01}


def test_it_remembers_its_last_action_unless_told_what_took_effect():
    controller = live(SURGE, Stepping, handover=0)
    assert controller.needs == ()
    outflows = [
        controller.step(**told)["outflow"] for told in ({"outflow": 0.2}, {}, {"outflow": 0.7}, {})
    ]
    assert outflows == pytest.approx([0.21, 0.22, 0.71, 0.72])
    with pytest.warns(UserWarning, match="outflow is 70.* The last action stands in"):
        assert controller.step(outflow=70)["outflow"] == pytest.approx(0.73)


def test_without_a_position_it_starts_from_the_one_that_holds_the_plant_still():
    assert live(SURGE, "pipp").step(**{**CALM, "inflow": 0.123}) == pytest.approx(
        {"outflow": 0.123}
    )


def test_it_takes_over_without_a_bump_and_again_after_manual_control():
    controller = live(SURGE, "p", handover=4)  # This law asks for 0.5 at a level of 0.5.
    outflows = [
        controller.step(**CALM, **told)["outflow"] for told in [{"outflow": 0.1}] + [{}] * 5
    ]
    assert outflows == pytest.approx([0.1, 0.2, 0.3, 0.4, 0.5, 0.5])
    controller.take_over(outflow=0.9)
    assert [controller.step(**CALM)["outflow"] for _ in range(2)] == pytest.approx([0.9, 0.8])


def test_a_takeover_clears_an_integral_that_has_wound_up():
    controller = live(SURGE, "pipp")
    for _ in range(50):
        controller.step(**{**CALM, "level": 0.7})
    controller.take_over(outflow=0.3)
    assert [controller.step(**CALM)["outflow"] for _ in range(8)] == pytest.approx([0.3] * 8)


def test_the_filter_has_the_last_word_during_a_handover():
    controller = live(SURGE, "constant,safe=true")
    top = controller.plant.parameters.level_max
    actions = controller.step(**{**CALM, "level": top, "outflow": 0.0})
    assert actions == pytest.approx({"outflow": CALM["inflow"]}, abs=1e-3)
    assert controller.interventions == 1


@pytest.mark.parametrize("bad", [None, math.nan, math.inf, -0.5, 7, "Bad", [1, 2], "left out"])
def test_a_bad_reading_holds_the_last_good_one_and_then_raises(bad):
    controller, reference = live(SURGE, "pipp", patience=2), live(SURGE, "pipp")
    good = {**CALM, "level": 0.6}
    broken = {n: value for n, value in {**good, "level": bad}.items() if value != "left out"}
    for _ in range(2):
        assert controller.step(**good) == reference.step(**good)
        assert controller.held == {}
        for count in (1, 2):
            with pytest.warns(UserWarning, match="level is .* last good value is held"):
                assert controller.step(**broken) == reference.step(**good)
            assert controller.held == {"level": count}
        with pytest.raises(InputError, match="no good reading for 3 steps"):
            controller.step(**broken)


def test_each_bad_reading_is_shown_under_pythons_default_filter():
    controller = live(SURGE, "pipp")
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("default")
        for level in (0.5, math.nan, 0.5, math.nan):
            controller.step(level=level, setpoint=0.5)
    assert [warning.filename for warning in shown] == [__file__] * 2


def test_a_reading_that_the_policy_does_not_use_never_stops_it():
    controller = live(SURGE, "pipp", patience=0)
    assert controller.needs == ("level", "setpoint")
    controller.step(**CALM)
    with pytest.warns(UserWarning, match="inflow is nan"):
        assert controller.step(**{**CALM, "inflow": math.nan}) == pytest.approx({"outflow": 0.4})


@pytest.mark.parametrize(
    ("readings", "message"),
    [
        ({"setpoint": 0.5}, "level is missing, and there is no earlier reading"),
        ({**CALM, "levle": 0.5}, "Did you mean 'level'"),
        ({**CALM, "elapsed": 0.5}, "no episode"),
        ({**CALM, "outflow": math.nan}, "no position to take over from"),
        ({**CALM, "time": 12.5}, "as a datetime"),
        ({**CALM, "time": datetime.max}, "in the year 9999"),
        ({**CALM, "time": datetime.min.replace(tzinfo=UTC)}, "in the year 1,"),
        ({**CALM, "setpoint": 1.5}, "setpoint is 1.5, which is outside"),
        ({**CALM, "setpoint": -1}, "setpoint is -1, which is outside"),
        ({**CALM, "level": True}, "level is True, which is not a number"),
        ({**CALM, "level": np.False_}, "which is not a number"),
        ({**CALM, "outflow": True}, "outflow is True"),
    ],
)
def test_a_mistake_in_the_first_step_is_named_and_can_be_put_right(readings, message):
    controller = live(SURGE, "pipp")
    with pytest.raises(InputError, match=message):
        controller.step(**readings)
    assert controller.step(**CALM) == pytest.approx({"outflow": 0.4})


def test_what_cannot_run_a_plant_is_refused():
    other = baselines.make("pipp", gym.make(SURGE, parameters={"height": 3, "level_max": 2.7}))
    for policy, keywords, message in [
        ("oracle", {}, "knows the future"),
        (other, {}, "other signals or ranges"),
        ("pipp", {"patience": -1}, "at least 0"),
        ("pipp", {"senario": "noisy"}, "scenario"),
    ]:
        with pytest.raises(InputError, match=message):
            live(SURGE, policy, **keywords)
    with pytest.warns(UserWarning, match="may rely"):
        broken = live(SURGE, lambda observation: [math.nan])
    with pytest.raises(InputError, match="NaN"):
        broken.step(**CALM)


class Branching(baselines.Controller):
    def act(self, observed, memory):
        return {"outflow": 1.0 if observed.elapsed[0] > 0.8 else 0.0}


@pytest.mark.filterwarnings("ignore:This policy .* on an episode's timing")
@pytest.mark.parametrize("policy", [Branching, lambda seen: [1.0 if seen[-1] > 0.8 else -1.0]])
def test_a_policy_that_reads_elapsed_takes_it_as_a_reading(policy, tmp_path):
    controller = live(SURGE, policy, handover=0)
    assert "elapsed" not in controller.needs
    steps = [controller.step(**CALM, **given) for given in ({}, {"elapsed": 0.9}, {"elapsed": 0.1})]
    assert [step["outflow"] for step in steps] == [0, 1, 0]
    controller.step(**CALM, elapsed=0.9)
    controller.save(tmp_path / "memory.npz")
    controller = live(SURGE, policy, handover=0)
    controller.restore(tmp_path / "memory.npz")
    with pytest.warns(UserWarning, match="elapsed is -3, which is outside"):
        assert controller.step(**CALM, elapsed=-3)["outflow"] == 1


@pytest.mark.parametrize(
    ("env", "policy", "relies"),
    [
        ("Nitrification-v0", "ppo", True),
        ("Nitrification-v0", "open-loop", True),
        ("QuadrupleTank-v0", "pi,anticipation=40", True),
        ("QuadrupleTank-v0", "pi", False),
        (SURGE, Branching, True),
        (SURGE, "hybrid", False),
        (SURGE, "random", False),
    ],
)
def test_it_warns_of_a_policy_that_relies_on_an_episodes_timing(env, policy, relies):
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("always")
        live(env, policy)
    assert any("episode's timing" in str(warning.message) for warning in shown) == relies


@pytest.mark.slow
def test_a_planner_looks_its_whole_horizon_ahead_whatever_an_episodes_length():
    short, usual = (live(SURGE, "tuned-mpc", parameters={"steps": n}) for n in (50, 2000))
    for readings in wandering(30):
        assert short.step(**readings) == pytest.approx(usual.step(**readings))


@pytest.mark.parametrize(
    "name",
    [
        "tuned-mpc",
        "hybrid",
        "random,safe=true",
        pytest.param("mpc,backend=do-mpc", marks=pytest.mark.slow),
    ],
)
def test_a_restart_changes_nothing(name, physical, tmp_path):
    check_restart(gym.make(SURGE), lambda: live(SURGE, name), physical, tmp_path, 12)


@quietly
@pytest.mark.slow
def test_every_baseline_runs_and_restarts(env_id, baseline, physical, tmp_path):
    if baseline.startswith("sindy"):
        pytest.skip("it is the MPC beside it, on a model that takes seconds to identify")
    if baseline == "rules":
        pytest.skip("they run only inside EPANET")
    check_restart(gym.make(env_id), lambda: live(env_id, baseline), physical, tmp_path, 6)


@quietly
@pytest.mark.slow
def test_every_agent_runs_and_restarts(env_id, agent, physical, tmp_path):
    check_restart(gym.make(env_id), lambda: live(env_id, agent), physical, tmp_path, 14)


def spying_on(env_id, **keywords):
    """A live controller, and the list of the observations that its policy gets."""
    signals, seen = gym.make(env_id, **keywords).unwrapped.plant.observations, []

    def policy(observation):
        seen.append(signals.named(signals.decode(observation)))
        return np.zeros(len(controller.plant.actions))

    with pytest.warns(UserWarning, match="may rely"):
        controller = live(env_id, policy, **keywords)
    return controller, seen


WORKS = {"tank_1": 90, "tank_2": 88, "chlorine": 20, "pressure": 86, "demand": 3000, "carbon": 300}
FORECASTS = {"demand_forecast": [3100] * 24, "carbon_forecast": list(range(200, 224))}


def test_the_clock_follows_the_given_time_through_a_change_of_the_clocks(tmp_path):
    controller, seen = spying_on("TreatmentPlant-v0")
    with pytest.raises(InputError, match="time=datetime"):
        controller.step(**WORKS, **FORECASTS)
    before = datetime(2024, 3, 31, 1, 55, tzinfo=ZoneInfo("Europe/Rome"))
    controller.step(**WORKS, **FORECASTS, time=before)
    controller.save(tmp_path / "memory")
    controller.restore(tmp_path / "memory")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for time in (None, before.replace(hour=3, minute=5)):
            controller.step(**WORKS, **FORECASTS, time=time)
    hours = [math.atan2(each.time_sin, each.time_cos) * 12 / math.pi for each in seen]
    assert hours == pytest.approx([1 + 55 / 60, 3, 3 + 5 / 60], abs=1e-5)
    with pytest.warns(UserWarning, match="60 s have passed .* every 300 s"):
        controller.step(**WORKS, **FORECASTS, time=before.replace(hour=3, minute=6))


@pytest.mark.slow
@quietly
@pytest.mark.parametrize(("near", "nearer"), [(79, 77.5), (94, 94.9)])
def test_an_agent_is_not_told_of_a_start_that_no_episode_has(near, nearer):
    """Episodes start from 82 to 92 psi."""

    def actions(start):
        starts = {"tank_1_start": start, "tank_2_start": start}
        return live("TreatmentPlant-v0", "ppo").step(**WORKS, **FORECASTS, **starts, time=MONDAY)

    assert actions(near) == actions(nearer) != actions(82) != actions(83)


def test_a_users_forecast_holds_for_its_hour_and_the_readings_fill_what_it_lacks():
    controller, seen = spying_on("TreatmentPlant-v0")
    controller.step(**WORKS, **FORECASTS, time=MONDAY + timedelta(minutes=45))
    controller.step(**{**WORKS, "carbon": 400})
    assert seen[-1].carbon_forecast_23 == pytest.approx(223, abs=1e-3)
    assert (seen[-1].tank_1_start, seen[-1].mean_carbon) == pytest.approx((90, 350))
    controller.step(**WORKS)
    controller.step(**WORKS, demand_forecast=[3200, 3300], carbon_forecast=[250] * 24)
    demands = [seen[-1][f"demand_forecast_{lead}"] for lead in range(3)]
    assert demands == pytest.approx([3200, 3300, 3000])
    with pytest.warns(UserWarning, match="demand_forecast_2 is -9999"):
        controller.step(**WORKS, demand_forecast=[3200, 3300, -9999])
    with pytest.raises(InputError, match="at most 24 hourly means"):
        controller.step(**WORKS, demand_forecast=[3000] * 96)
    for _ in range(10):
        controller.step(**WORKS)
    with pytest.warns(UserWarning, match="No (demand|carbon)_forecast was given"):
        controller.step(**WORKS)


ROME = ZoneInfo("Europe/Rome")
NOON = datetime(2024, 7, 1, 12, 20, tzinfo=ROME)


def hour_seen(observation):
    return math.atan2(observation.time_sin, observation.time_cos) * 12 / math.pi % 24


@quietly
@pytest.mark.parametrize(
    ("stamps", "options", "hour"),
    [
        (lambda t: t.tz_localize(None), {"timezone": "Europe/Rome"}, 12),
        (lambda t: t.tz_convert("UTC"), {"timezone": "America/New_York"}, 6),
        (lambda t: t, {}, 12),
        (lambda t: t.tz_convert("UTC"), {}, 10),
    ],
)
def test_an_instant_counts_by_the_clock_of_the_data(stamps, options, hour, tmp_path):
    times = stamps(pd.date_range("2024-03-15", periods=24 * 30, freq="h", tz=ROME))
    (file := tmp_path / "flows.csv").write_text(
        "time,inflow\n" + "".join(f"{t},0.4\n" for t in times)
    )
    data = {"inflow": {"file": file, "forecast": "history", **options}}
    for time in (NOON, NOON.astimezone(UTC), pd.Timestamp(NOON).tz_convert("Asia/Tokyo")):
        controller, seen = spying_on(SURGE, data=data, parameters={"step": 60, "steps": 48})
        controller.step(**CALM, time=time)
        assert hour_seen(seen[-1]) == pytest.approx(hour + 1 / 3, abs=1e-5)


def test_without_data_the_first_named_zone_is_the_plants_and_bare_offsets_count_as_they_are():
    for first, later, hour in [
        (NOON, "2024-07-01T10:25Z", 12 + 25 / 60),
        ("2024-03-31T01:55+01:00", "2024-03-31T03:00+02:00", 3),
    ]:
        controller, seen = spying_on("TreatmentPlant-v0")
        for time in (first, later):
            controller.step(**WORKS, **FORECASTS, time=time)
        assert hour_seen(seen[-1]) == pytest.approx(hour, abs=1e-5)
    with pytest.warns(UserWarning, match="UTC is taken as its local time"):
        spying_on("TreatmentPlant-v0")[0].step(**WORKS, **FORECASTS, time=NOON.astimezone(UTC))


@pytest.mark.parametrize(
    "form",
    [
        lambda series: series,
        lambda series: series.tz_convert("UTC")[::-1],
        lambda series: series.tz_localize(None).to_period(),
        lambda series: {time.isoformat(): value for time, value in series.items()},
    ],
)
def test_a_forecast_with_times_is_averaged_over_its_hours(form):
    quarters = pd.date_range("2024-07-01 11:00", periods=16, freq="15min", tz=ROME)
    controller, seen = spying_on("TreatmentPlant-v0")
    given = {"carbon_forecast": form(pd.Series(100.0 + np.arange(16), quarters))}
    controller.step(**WORKS, **FORECASTS | given, time=NOON)
    hours = [seen[-1][f"carbon_forecast_{lead}"] for lead in range(4)]
    assert hours == pytest.approx([105.5, 109.5, 113.5, WORKS["carbon"]], abs=1e-3)
    with pytest.warns(UserWarning, match="carbon_forecast_0 is missing"):
        controller.step(**WORKS, **FORECASTS | given, time=NOON + timedelta(days=1))


class Following(baselines.Controller):
    def act(self, observed, memory):
        return {"outflow": observed.inflow / 100}


def test_a_reading_far_beyond_its_usual_range_is_believed_unless_it_is_a_loggers_code():
    controller = live(SURGE, Following, handover=0)
    assert controller.step(inflow=39)["outflow"] == pytest.approx(0.39)
    basin = live(SURGE, Following, parameters={"max_outflow": 60})
    basin.step(inflow=3000)
    for code in (9999, 1e30):
        with pytest.warns(UserWarning, match="last good value is held"):
            basin.step(inflow=code)


@quietly
@pytest.mark.slow
@pytest.mark.parametrize("name", ["tuned-mpc", "bptt"])
def test_pumping_falls_in_a_price_spike_and_rises_at_a_price_far_below_zero(name):
    def pumped(price):
        with warnings.catch_warnings(record=True) as shown:
            warnings.simplefilter("always")
            controller = live("TariffPlant-v0", name, handover=0)
        assert not [warning for warning in shown if "split=" in str(warning.message)]
        readings = {key: x for key, x in WORKS.items() if key != "carbon"} | {"mean_price": 100}
        actions = controller.step(
            **readings, price=price, price_forecast=[price] + [100] * 23, time=NOON
        )
        assert not controller.held
        return actions["pump_1"] + actions["pump_2"]

    assert pumped(7797) <= pumped(100) + 1 < pumped(-3000)


def test_a_loops_set_point_must_be_possible_and_a_switch_may_be_true(well):
    inflow, target = Signal("inflow", "L/s", 0, 2), Signal("target", "m", 0, 4)
    members = {"disturbances": Signals(inflow, target), "loops": (Loop("level", "pump", "target"),)}
    plant = plant_class(well(members=members, levels=(0, 1)))()
    assert fault_in(20, target, believable(target, plant)).startswith("is 20, which is outside")
    assert position_fault(True, plant.actions[0], plant) is None


@pytest.mark.parametrize(("minutes", "steps"), [(0.1, 5), (15, 2), (60, 1), (1440, 1)])
def test_patience_and_handover_suit_the_step(minutes, steps):
    controller = live(SURGE, "p", parameters={"step": minutes})  # It asks for 0.5.
    controller.take_over(outflow=0.0)
    outflows = [controller.step(**CALM)["outflow"] for _ in range(steps + 1)]
    assert outflows == pytest.approx(np.linspace(0, 0.5, steps + 1))
    for _ in range(steps):
        with pytest.warns(UserWarning, match="held"):
            controller.step()
    with pytest.raises(InputError, match="no good reading"):
        controller.step()


def test_the_history_forecast_is_kept_up_to_date_and_survives_a_restart(tmp_path):
    def flow(time):
        return 0.4 + 0.2 * math.sin(2 * math.pi * time.hour / 24)

    times = [MONDAY + timedelta(hours=k) for k in range(24 * 30)]
    file = tmp_path / "flows.csv"
    file.write_text("time,inflow (m3/min)\n" + "".join(f"{time},{flow(time)}\n" for time in times))
    keywords = {
        "parameters": {"step": 60, "steps": 48, "area": 600},
        "data": {"inflow": {"file": file, "forecast": "history"}},
    }
    controller, seen = spying_on(SURGE, **keywords)
    later = [times[-1] + timedelta(hours=k) for k in range(1, 8)]
    controller.step(**{**CALM, "inflow": flow(later[0])}, time=later[0])
    assert seen[-1].inflow_forecast_6 == pytest.approx(flow(later[6]), abs=1e-3)
    controller.step(**{**CALM, "inflow": flow(later[1]) + 0.2})
    assert seen[-1].inflow_forecast_0 > flow(later[1]) + 0.01
    controller.save(tmp_path / "memory")
    fresh, seen_again = spying_on(SURGE, **keywords)
    fresh.restore(tmp_path / "memory")
    for each in (controller, fresh):
        each.step(**CALM)
    assert seen_again[-1] == seen[-1]


@pytest.mark.slow
def test_a_track_with_several_districts_asks_for_one():
    readings = {"level": 2, "setpoint": 2, "inflow": 5, "time": MONDAY}
    with pytest.warns(UserWarning, match="no weekly profile"):
        live("DistrictTank-v0", "constant,safe=true").step(**readings)


def disturbances(steps):
    env = gym.make(SURGE, parameters={"steps": steps}).unwrapped
    env.reset(seed=seeds.VALIDATION)
    return env.plant.disturbances.named(env.simulator.truth().disturbances[:-1])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tuned-mpc", "tuned-pi", "ppo"])
def test_ten_episodes_length_costs_as_much_a_step_as_an_episode(name, tmp_path):
    """An episode's surges come forwards and backwards in turn, while its sinusoid runs on.

    So the inflow is as hard as the episode's, and nothing happens at the joins.
    """
    p = gym.make(SURGE).unwrapped.plant.parameters
    one, ten = disturbances(p.steps), disturbances(10 * p.steps)
    surges = np.tile(np.append(one.steady_inflow, one.steady_inflow[::-1]), 5)
    controller, level, last, cost = live(SURGE, name), p.setpoint, None, 0.0
    for k, inflow in enumerate((surges + ten.inflow - ten.steady_inflow).tolist()):
        readings = {"level": level, "setpoint": p.setpoint, "inflow": inflow}
        if k == 5 * p.steps + 3:
            twin = restarted(controller, lambda: live(SURGE, name), tmp_path)
        outflow = controller.step(**readings)["outflow"]
        if 0 <= k - 5 * p.steps - 3 < 200:
            assert twin.step(**readings)["outflow"] == outflow
        level += p.step / p.area * (inflow - outflow)
        assert p.level_min <= level <= p.level_max
        cost += p.level_weight * ((level - p.setpoint) / p.height) ** 2
        cost += (
            p.move_weight * ((outflow - (inflow if last is None else last)) / p.max_outflow) ** 2
        )
        last = outflow
    assert cost / 10 <= 1.1 * evaluate(SURGE, name, 1, seed=seeds.VALIDATION).mean_cost
