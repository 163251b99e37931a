import itertools
import math
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from water_envs import Signal, Signals
from water_envs.data import DataWarning, load
from water_envs.treatment_plant.plant import CARBON

SIGNALS = Signals(
    Signal("inflow", "m³/min", 0, 30, valid=(0, math.inf)),
    Signal("carbon", "g/kWh", 0, 800, valid=(0, math.inf), columns=CARBON.columns),
    Signal("demand", "GPM", 1000, 7000, valid=(0, math.inf)),
    Signal("a", "-", -1e6, 1e6),
    Signal("b", "-", -1e6, 1e6),
    Signal("price", "€/MWh", -100, 300),
    Signal("haze", "NTU", 0, 10),
)


@pytest.fixture(autouse=True)
def _notes_are_read_from_the_result():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        yield


@pytest.fixture
def files():
    return Path(__file__).with_name("files")


@pytest.fixture
def save(tmp_path):
    """Save text or bytes as a file, or sheets of rows as a workbook."""
    numbers = itertools.count()

    def save(content=None, **sheets):
        path = tmp_path / f"{next(numbers)}.{'xlsx' if sheets else 'csv'}"
        if not sheets:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
            return path
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(path)
        return path

    return save


@pytest.fixture
def dataset():
    """Load sources for a plant whose step is in minutes."""

    def dataset(step=1, steps=100, split=None, midnight=False, **sources):
        timing = {"step": step, "time_unit": "min", "steps": steps}
        return load(sources, SIGNALS, **timing, split=split, starts_at_midnight=midnight)

    return dataset


@pytest.fixture
def episodes():
    """Each series as (steps, rows), for rows whose draws spread evenly over [0, 1)."""

    def episodes(data, rows=1):
        def uniform(name):
            shares = (np.arange(rows) + 0.5) / rows if rows > 1 else np.zeros(1)
            return np.random.default_rng(list(name.encode())).permutation(shares)

        steps = np.arange(data.steps)[:, None]
        return {name: series(steps) for name, series in data.draw(uniform).items()}

    return episodes


@pytest.fixture
def read(dataset, episodes):
    """The first episode of one source, and all that the user was told."""

    def read(file, signal="inflow", step=1, steps=100, **options):
        data = dataset(step, steps, **{signal: {"file": file, **options}})
        return episodes(data)[signal][:, 0].tolist(), " ".join(data.notes)

    return read
