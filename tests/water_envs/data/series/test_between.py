"""What lies between samples: held values, logs of changes, long tables and states."""

import numpy as np
import pandas as pd
import pytest

from water_envs import InputError
from water_envs.data import parse_option, read_log


def test_a_held_step_knows_no_later_sample(read):
    time = np.array([0.0, 4, 8, 12, 16, 20, 24, 28])
    series = pd.Series([1, 5, 2, np.nan, 9, 3, 4, 7], index=time)
    assert (
        read(series, "a", between="hold")[0] == np.repeat([1, 5, 2, 2, 9, 3, 4, 7], 4)[:29].tolist()
    )
    assert read(series, "a", between="line")[0][:3] == [1, 2, 3]
    assert parse_option("a=f.csv,between=Hold,stamps=end")[1] == {
        "file": "f.csv",
        "between": "hold",
        "stamps": "end",
    }


@pytest.mark.parametrize("seed", range(5))
def test_held_steps_keep_the_volume(read, seed):
    rng = np.random.default_rng(seed)
    tenths = np.cumsum(np.append(0, rng.integers(1, 40, 30)))
    values = rng.uniform(0, 9, 31)
    steps = read(pd.Series(values, index=tenths / 10), "a", between="hold")[0][:-1]
    fine = np.repeat(values[:-1], np.diff(tenths))[: 10 * len(steps)]
    assert steps == pytest.approx(fine.reshape(-1, 10).mean(axis=1))


def test_a_log_of_changes_is_held(read, files):
    values, told = read(files / "change_only.csv", step=0.1, steps=5000)
    assert np.mean(values) == pytest.approx(0.9 * 3340 / 16_068, abs=1e-4)  # On for 3,340 s.
    assert "between=line" in told
    lines = read(files / "change_only.csv", step=0.1, steps=5000, between="line")[0]
    assert np.mean(lines) == pytest.approx(0.45, abs=0.01)


@pytest.mark.parametrize(
    ("waits", "levels"),
    [
        ([5, 25] * 6, [1, 0] * 6),  # A timer.
        ([7, 3, 900, 4, 11, 6, 19, 2], [0, 2] * 4),  # A long rest is no gap.
        ([7, 30, 4, 22, 9, 41, 6, 15], [0.83, 0, 0.91, 0, 0.78, 0, 0.95, 0]),  # Varying speeds.
        ([2, 9, 3, 14, 2, 6, 17, 4, 8], [1, 1.5, 2, 2.5, 3, 3.5, 4, 3.5, 3]),  # A deadband.
        ([10, 10, 10], ["ON", "OFF", "ON"]),
    ],
)
def test_other_logs_of_changes(read, save, waits, levels):
    time = np.cumsum([0, *waits[:-1]])
    path = save("t (min),x\n" + "".join(f"{t},{x}\n" for t, x in zip(time, levels, strict=True)))
    numbers = [{"ON": 1, "OFF": 0}.get(level, level) for level in levels]
    assert read(path, "a", steps=2000)[0][:-1] == np.repeat(numbers[:-1], waits[:-1]).tolist()


@pytest.mark.parametrize("seed", range(5))
def test_a_curve_with_jitter_or_lost_rows_is_not_held(read, seed):
    rng, time = np.random.default_rng(seed), 5.0 * np.arange(200)
    for at in (time + rng.uniform(-1, 1, 200), time[rng.random(200) < 0.6]):
        assert "seems to be" not in read(pd.Series(np.sin(at / 50), index=at), "a")[1]


def test_a_wide_log_of_changes(read, files):
    path = files / "change_only_wide.csv"
    held = np.repeat([1, 3, 2, 4, 1.5, 3.5, 1, 2.5], 30).tolist()
    assert read_log(path).columns["pump"].tolist() == held
    assert read(path, "a", 1 / 60, 500, column="pump")[0] == pytest.approx(held)
    assert read_log(path, between={"pump": "line"}).columns["pump"][15] == 2
    with pytest.raises(InputError, match="between: 'valve'"):
        read_log(path, between={"valve": "hold"})


def test_a_bad_value_lasts_until_the_next_change(save):
    cells = {0: 1, 4: "Bad", 8: 3}
    log = read_log(save("t,x,u\n" + "".join(f"{i},{i},{cells.get(i, '')}\n" for i in range(10))))
    np.testing.assert_array_equal(log.columns["u"], [1] * 4 + [np.nan] * 4 + [3] * 2)


@pytest.mark.parametrize("every", [1, 4])
def test_an_outage_is_not_held_through(dataset, save, every):
    noise = np.random.default_rng(0).normal(size=1000)
    rows = (f"{i},{i},{'' if i % every or 240 < i < 760 else noise[i]}\n" for i in range(1000))
    path = save("t (min),x,a\n" + "".join(rows))
    for between in (None, "hold"):
        assert dataset(steps=900, a={"file": path, "between": between}).steps < 250
    assert np.isnan(read_log(path).columns["a"][250:750]).all()


def test_each_tag_of_a_long_log_may_be_stored_on_change(save):
    time = np.cumsum([0, 7, 30, 4, 22, 9, 41, 6, 15, 3])
    rows = [f"{t},pump,{i % 2}" for i, t in enumerate(time)] + ["8,valve,OPEN", "100,valve,CLOSED"]
    log = read_log(save("\n".join(["t (s),Tag,Value", *rows])))
    assert log.columns["pump"].tolist() == [0, 1, 1, 0, 1, 0, 1, 1, 0, 1, 0, 1]
    np.testing.assert_array_equal(log.columns["valve"], [np.nan] * 2 + [1] * 5 + [0] * 5)


def test_each_value_may_have_a_column_of_units(save):
    log = read_log(save("t,Flow,Unit,Level,Unit\n0,1,L/s,2,m\n1,1,L/s,2,m\n"))
    assert log.units == {"Flow": "L/s", "Level": "m"}


def test_a_slower_measurement_is_not_held(save):
    rows = (f"{i},{i},{'' if i % 5 else np.sin(i / 30)}\n" for i in range(100))
    assert np.isnan(read_log(save("t,x,lab\n" + "".join(rows))).columns["lab"]).sum() == 80


@pytest.mark.parametrize("states", ["ON OFF", "True False", "open closed", "Running Stopped"])
def test_states_are_one_and_zero(save, states):
    on, off = states.split()
    log = read_log(save(f"t,level,pump\n0,1,{off}\n1,2,{on}\n2,3,Bad\n3,4,{on}\n"))
    np.testing.assert_array_equal(log.columns["pump"], [0, 1, np.nan, 1])


def test_off_among_measurements_is_missing(save):
    assert np.isnan(read_log(save("t,x\n0,7.2\n1,Off\n2,7.4\n")).columns["x"][1])


def test_samples_of_logs(files):
    long, table = read_log(files / "long_log.csv"), pd.read_csv(files / "long_log.csv")
    for tag in ("level", "pump"):
        assert long.columns[tag].tolist() == table.Value[table.Tag == tag].tolist()
    pump = read_log(files / "on_off_log.csv", ["pump"]).columns["pump"]
    assert pump.tolist() == (pd.read_csv(files / "on_off_log.csv").pump == "ON").tolist()


@pytest.mark.parametrize("order", ["by time", "by tag", "newest first"])
def test_a_long_log_with_flags_units_and_states(save, order):
    times = pd.date_range("2025-10-26", periods=24, freq="15min", tz="Europe/Rome")
    rows = [(i, "LT1", f"{i},m,{0 if i == 5 else 192}") for i in range(24)]
    rows += [(i, "P1", f"{state},,192") for i, state in ((0, "OFF"), (3, "ON"), (20, "OFF"))]
    rows = rows if order == "by tag" else sorted(rows, reverse=order == "newest first")
    lines = (f"{tag},{times[i]:%F %R},{rest}" for i, tag, rest in rows)
    path = save("\n".join(["Item,Time,Value,Unit,Quality", *lines]))
    log = read_log(path, ["lt1", "P1"], timezone="Europe/Rome")
    assert (log.time.tolist(), log.units) == ([*range(0, 21600, 900)], {"lt1": "m", "P1": None})
    np.testing.assert_array_equal(log.columns["lt1"], [np.nan if i == 5 else i for i in range(24)])
    assert log.columns["P1"].tolist() == [0] * 3 + [1] * 17 + [0] * 4


def test_tags_that_are_sampled_in_turn(save):
    rows = (f"{2 * i + j},{tag},{2 * i + j}\n" for i in range(20) for j, tag in enumerate("ab"))
    path = save("t (s),Tag,Value\n" + "".join(rows))
    log = read_log(path)
    for values in log.columns.values():
        assert values[1:-1].tolist() == list(range(1, 39))
    assert read_log(path, ["Value"], tag="b").columns["Value"].tolist() == [*range(1, 40, 2)]
    for keys in (["a", "c"], ["Value"]):
        with pytest.raises(InputError, match="one of: a, b"):
            read_log(path, keys)
