"""The real tracks' data. No test here scores a policy on a test week."""

import datetime as dt
import itertools
from dataclasses import replace
from importlib import metadata

import gymnasium as gym
import numpy as np
import platformdirs
import pytest

from water_envs import InputError
from water_envs.data.datasets.packaged import (
    DISTRICTS,
    INFLUENT,
    PRICES,
    PackagedFile,
    read_packaged,
)
from water_envs.errors import MissingExtraError

TRACKS = ["SewageBasin-v0", "DistrictTank-v0", "TariffPlant-v0"]
pytestmark = pytest.mark.filterwarnings("ignore::water_envs.data.DataWarning")


@pytest.fixture
def installed():
    try:
        INFLUENT.located(), DISTRICTS.located()
    except MissingExtraError:
        pytest.skip("the extra `data` is not installed")


def dataset_of(env_id, **keywords):
    return gym.make(env_id, **keywords).unwrapped.task.dataset


@pytest.mark.parametrize("track", TRACKS)
def test_without_the_extra_the_error_gives_the_install_command(track, monkeypatch):
    def absent(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "distribution", absent)
    with pytest.raises(MissingExtraError, match=r'pip install -c constraints.txt "\.\[data\]"'):
        gym.make(track)


def test_a_file_is_checked_by_its_digest_and_parsed_once(installed, tmp_path, monkeypatch):
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda name: tmp_path / name)
    parsed = []
    counting = replace(PRICES, parse=lambda path: parsed.append(path) or PRICES.parse(path))
    first, second = (read_packaged.__wrapped__(counting) for _ in range(2))
    assert len(parsed) == 1
    np.testing.assert_equal(second, first)
    (kept,) = (tmp_path / "water-envs").iterdir()
    kept.write_bytes(kept.read_bytes()[:999])
    np.testing.assert_equal(read_packaged.__wrapped__(counting), first)
    with pytest.raises(InputError, match="not the file that this track is defined on"):
        read_packaged(PackagedFile(PRICES.package, PRICES.path, "0" * 64, PRICES.parse))


def test_the_sewage_is_the_benchmarks_influent(installed):
    """The file's first two rows have 15,028.441 and 14,735.359 m³/d."""
    (site,) = dataset_of("SewageBasin-v0").sites
    values = site.records["inflow"].values
    np.testing.assert_allclose(values[:2] * 1440, [15028.441, 14735.359])
    assert len(values) == 609 * 96 + 1


@pytest.mark.slow
def test_a_district_is_what_the_reader_makes_of_the_workbook(installed):
    source = {"file": DISTRICTS.located(), "column": "DMA 5", "timezone": "Europe/Rome"}
    ours, read = (
        dataset_of("DistrictTank-v0", data={"inflow": given}).sites[0].records["inflow"]
        for given in ({"column": "DMA 5"}, source)
    )
    steps = np.arange(len(ours.values))
    np.testing.assert_array_equal(ours.clock(steps), read.clock(steps))
    np.testing.assert_allclose(ours.values / ours.values[0], read.values / read.values[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("track", "name", "mean", "districts"),
    [("DistrictTank-v0", "inflow", 5, 10), ("TariffPlant-v0", "demand", 3500, 5)],
)
def test_each_district_has_the_same_training_mean(installed, track, name, mean, districts):
    dataset = dataset_of(track)
    means = [np.nanmean(r.values[slice(*r.part)]) for r in (s.records[name] for s in dataset.sites)]
    assert means == pytest.approx([mean] * districts, rel=0.005)
    windows = dataset.draw(lambda name: np.random.default_rng(len(name)).random(500))
    assert all(len(rows) > 250 / districts for _, rows in windows[name].parts)
    assert len(windows[name].parts) == districts


def test_the_tariff_leaves_out_just_the_districts_that_the_booster_cannot_supply(installed):
    plant, table = gym.make("TariffPlant-v0").unwrapped.plant, read_packaged(DISTRICTS)
    p, training = plant.parameters, len(table["time"]) * 3 // 5
    most = (p.source_pressure + p.max_booster - p.pressure_setpoint) / p.resistance
    flows = {f"DMA {n}": table[f"DMA {n}"][:training] for n in range(1, 11)}
    supplied = [n for n, flow in flows.items() if np.nanmax(flow) / np.nanmean(flow) * 3500 < most]
    assert list(plant.own_data["demand"].columns) == supplied


@pytest.mark.slow
@pytest.mark.parametrize("track", TRACKS)
def test_separate_windows_never_overlap_and_all_districts_split_alike(installed, track):
    assert dataset_of(track).fingerprint == dataset_of(track, split="train").fingerprint
    name, spans = "demand" if "Tariff" in track else "inflow", []
    for split in ("train", "validation", "test"):
        periods = dataset_of(track, split=split).separate_windows()
        for _, own in itertools.groupby(periods, lambda period: period.site):
            starts = [period.starts[name] for period in own]
            assert np.diff(starts).min() >= dataset_of(track).steps
        dates = np.array([period.dates[name] for period in periods])
        spans += [dates.min(), dates.max()]
    assert spans == sorted(spans)


@pytest.mark.slow
@pytest.mark.parametrize("split", ["train", "validation", "train-varied"])
@pytest.mark.parametrize("track", ["TariffPlant-v0", "Net3-v0"])
def test_prices_are_of_the_demands_weekday_and_hour(installed, track, split):
    """The calendar is the truth here: the file's first row is of 1 January 2023."""
    dataset = dataset_of(track, split=split)
    periods = dataset.separate_windows()
    for data in (dataset, dataset.only(*periods)):
        windows = data.draw(lambda name: np.random.default_rng(len(name)).random(len(periods)))
        first = np.zeros((1, 1), dtype=np.intp)
        ((prices, _),) = windows["price"].parts
        new_year = dt.datetime(2023, 1, 1)
        starts = [
            new_year + dt.timedelta(seconds=s) for s in prices.local_time(windows["price"].starts)
        ]
        hours = [24 * start.weekday() + start.hour for start in starts]
        for name in ("demand", "price"):
            assert (windows[name].clock(first)[0] / 3600 % 168).tolist() == hours
        assert len({start.weekday() for start in starts}) == 7
    starts = sorted({period.starts["price"] for period in periods})
    assert np.diff(starts).min() >= dataset.steps


def test_a_tracks_own_data_takes_a_district_and_a_forecast(installed):
    dataset = dataset_of(
        "DistrictTank-v0", data={"inflow": {"column": "DMA 5", "forecast": "perfect"}}
    )
    assert ([s.label for s in dataset.sites], dataset.forecasts) == (
        ["DMA 5"],
        {"inflow": "perfect"},
    )
    for wrong, message in (({"column": "DMA 11"}, "DMA 10"), ({"mean": 3}, "column, forecast")):
        with pytest.raises(InputError, match=message):
            gym.make("DistrictTank-v0", data={"inflow": wrong})
