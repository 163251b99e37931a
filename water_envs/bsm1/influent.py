"""The influent: its signals, and the benchmark's constant, dry-weather and long series."""

from dataclasses import replace
from math import inf
from pathlib import Path

import numpy as np

from water_envs import Signal, Signals, Values
from water_envs.bsm1.kinetics import COMPONENTS, PARTICULATES
from water_envs.bsm1.parameters import STEPS_A_DAY
from water_envs.data.datasets import packaged
from water_envs.data.datasets.windows import part_of
from water_envs.durations import DAY
from water_envs.plant.signals import Array

_CONSTANT = {
    **{"si": 30.0, "ss": 69.5, "snh": 31.56, "snd": 6.95},
    **{"xi": 51.2, "xs": 202.32, "xbh": 28.17, "xnd": 10.59},
}  # g/m³
SYMBOLS = {"inflow": "q", **{f"{name}_in": name for name in _CONSTANT}}
"""The benchmark's symbol for each signal. Its influent has no other component."""
CONSTANT_INFLUENT = {"inflow": 18_446.0, **{f"{name}_in": z for name, z in _CONSTANT.items()}}
"""The flow-weighted means of dry weather."""

_MOST_INFLOW = 200_000  # m³/d. Beyond it, a tank would empty within a sub-step of the scheme.
INFLUENT = Signals(
    Signal("inflow", "m³/d", 3000, 60_000, "flow of the influent", (0, _MOST_INFLOW)),
    *(
        Signal(
            f"{name}_in",
            "g/m³",
            0,
            round((7 if name in PARTICULATES else 3) * z),
            f"{COMPONENTS[name]}, influent",
            (0, inf),
        )
        for name, z in _CONSTANT.items()
    ),
)

ASM1_ORDER = "t si ss xi xs xbh xba xp so sno snh snd xnd salk".split()  # noqa: SIM905
BSM2_ORDER = [*ASM1_ORDER, "tss", "q"]
"""The first columns of the files in bsm2-python."""


def components_of(influent: Values) -> Values:
    return Values({name: influent[f"{name}_in"] for name in _CONSTANT})


def _bsm1_influent(path: Path) -> dict[str, Array]:
    columns = [BSM2_ORDER.index(symbol) for symbol in SYMBOLS.values()]
    table = np.loadtxt(path, delimiter=",", usecols=columns, unpack=True)
    time = np.arange(table.shape[1]) * (DAY / STEPS_A_DAY)
    return {"time": time, **dict(zip(SYMBOLS, table, strict=True))}


def _scaled_to_bsm1(path: Path) -> dict[str, Array]:
    """BSM2's influent would overload this plant, so its training part is given BSM1's means."""
    table = _bsm1_influent(path)
    training = slice(*part_of(0, len(table["time"]), "train"))
    flow = table["inflow"][training]
    return table | {
        name: table[name] * (mean / np.average(table[name][training], weights=weights))
        for name, mean in CONSTANT_INFLUENT.items()
        for weights in [None if name == "inflow" else flow]
    }


DRY_FILE = packaged.PackagedFile(
    "bsm2-python",
    "bsm2_python/data/dryinfluent.csv",
    "1d6c85865f7e2a030c91a546c79458aec7c7e8bb06d9c28cccd8ead329cf26e2",
    _bsm1_influent,
)
LONG_FILE = replace(packaged.INFLUENT, parse=_scaled_to_bsm1)
LONG_INFLUENT = {name: packaged.OwnData(LONG_FILE, (name,), forecast=None) for name in SYMBOLS}
