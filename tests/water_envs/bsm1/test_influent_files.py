import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from water_bench import evaluate
from water_envs import InputError
from water_envs.bsm1.influent import DRY_FILE, SYMBOLS
from water_envs.data.datasets.packaged import read_packaged

ENV, DAY = "Bsm1-v0", 96
USUAL = ["t", "Ss", "Xbh", "Xs", "Xi", "Snh", "Si", "Snd", "Xnd", "Q"]
FULL = "t S_I S_S X_I X_S X_B,H X_B,A X_P S_O S_NO S_NH S_ND X_ND S_ALK Q".split()  # noqa: SIM905
pytestmark = pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")


def table(headings):
    """Three days of dry weather under these headings, with zeros for the other components."""
    dry = read_packaged(DRY_FILE)
    known = {"t": dry["time"] / 86_400, **{SYMBOLS[name]: dry[name] for name in SYMBOLS}}
    symbols = [h.lower().replace("_", "").replace(",", "") for h in headings]
    columns = [known.get(symbol, 0 * dry["time"])[: 3 * DAY] for symbol in symbols]
    return pd.DataFrame(dict(zip(headings, columns, strict=True)))


def saved(frame, folder, **keywords):
    frame.to_csv(folder / "influent.txt", index=False, **keywords)
    return folder / "influent.txt"


SOURCES = {
    "usual": lambda folder: saved(table(USUAL), folder, sep="\t"),
    "usual, no header": lambda folder: saved(table(USUAL), folder, sep=" ", header=False),
    "full": lambda folder: saved(table(FULL), folder, sep=";", decimal=","),
    "full, no header": lambda folder: saved(table(FULL), folder, header=False),
    "another order": lambda folder: saved(table(USUAL[:1] + USUAL[:0:-1]), folder),
    "frame": lambda folder: table(USUAL),
    "frame, no header": lambda folder: pd.DataFrame(table(USUAL).to_numpy()),
    "frame with an index": lambda folder: table(USUAL).set_index("t"),
    "array": lambda folder: table(USUAL).to_numpy(),
    "dates and a unit": lambda folder: saved(
        table(USUAL)
        .assign(t=pd.date_range("2024-01-01", periods=3 * DAY, freq="15min"), Q=lambda f: f.Q / 24)
        .rename(columns={"t": "Time", "Q": "Flow (m3/h)"}),
        folder,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("layout", SOURCES)
def test_one_table_gives_all_nine_signals_on_the_same_day(layout, tmp_path, short):
    envs = gym.make_vec(ENV, 8, data={"influent": SOURCES[layout](tmp_path)}, **short(DAY))
    envs.reset(seed=0)
    days = table([*SYMBOLS.values()]).to_numpy().reshape(3, DAY, -1)
    drawn = [envs.simulator.truth(row).disturbances[:DAY] for row in range(8)]
    matches = [[np.allclose(day, influent) for day in days] for influent in drawn]
    assert np.any(matches, axis=1).all()
    assert np.any(matches, axis=0).sum() > 1


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (lambda folder: saved(table(USUAL[:-2]), folder), "influent.txt.*each of Q, XND"),
        (lambda folder: saved(table(USUAL[:-2]), folder, header=False), "benchmark's layout"),
        (lambda folder: table(FULL).assign(S_NO=2.0), "SNO is not zero"),
        (lambda folder: table(USUAL).assign(Q=lambda f: f.Q / 1000), "far outside"),
        (lambda folder: {"file": table(USUAL), "mean": 3}, "mean is for one"),
        (lambda folder: folder / "absent.txt", "absent.txt"),
    ],
)
def test_a_table_that_cannot_be_the_influent_is_refused(source, message, tmp_path):
    with pytest.raises(InputError, match=message):
        gym.make(ENV, data={"influent": source(tmp_path)})


def test_a_signal_given_by_name_wins_over_the_table(tmp_path, short):
    path = saved(table(USUAL), tmp_path)
    data = {"influent": path, "inflow": {"file": path, "column": "Q", "mean": 9000}}
    records = gym.make(ENV, data=data, **short(DAY)).unwrapped.task.dataset.sites[0].records
    assert records["inflow"].values.mean() == pytest.approx(9000)
    np.testing.assert_allclose(records["snh_in"].values, table(USUAL).Snh)


@pytest.mark.slow
def test_the_rain_file_gives_the_published_indices(real_file):
    data = {"influent": real_file("bsm1-rain-influent.txt")}
    metrics = evaluate(ENV, "open-loop", 1, scenario="dry", data=data).episodes[0].metrics
    assert (metrics["eqi"], metrics["oci"]) == pytest.approx((8951.33, 15734.6), rel=0.005)


@pytest.mark.slow
def test_the_storm_file_gives_the_published_indices_after_the_rain_file(real_file):
    """That is how the published run was made: after dry weather the EQI is 2% lower."""
    files = [real_file(f"bsm1-{name}-influent.txt") for name in ("rain", "storm")]
    both = pd.concat([pd.read_csv(path, sep="\t") for path in files], ignore_index=True)
    data = {"influent": both.assign(t=both.index / DAY)}
    metrics = evaluate(ENV, "open-loop", 1, scenario="dry", data=data).episodes[0].metrics
    assert (metrics["eqi"], metrics["oci"]) == pytest.approx((8197.72, 17007.0), rel=0.005)


@pytest.mark.slow
def test_the_dry_file_gives_what_the_scenario_does(real_file):
    own, given = (
        evaluate(ENV, "open-loop", 1, scenario="dry", data=data).episodes[0].metrics
        for data in (None, {"influent": real_file("bsm1-dry-influent.csv")})
    )
    assert given == pytest.approx(own, rel=1e-4)
