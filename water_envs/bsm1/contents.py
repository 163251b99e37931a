"""What the tanks and the settler hold: the plant's states, and what they are worth."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import inf

from water_envs import Signal, Signals, Values
from water_envs.bsm1.kinetics import COMPONENTS, SOLUBLES, TRACE, suspended_solids
from water_envs.bsm1.parameters import VOLUMES
from water_envs.bsm1.settler import FEED, LAYER_VOLUME, LAYERS
from water_envs.plant.signals import Scalar

PRICES = {"xba": -90.0, "xbh": -1.7, "xs": -4.0, "sno": 25.0, "snh": 25.0, "snd": 25.0, "xnd": 25.0}
"""What a kg in the plant will go on to cost: the mean costates of optimal training weeks, rounded.

Nitrifiers save air and fines. Other degradable solids were charged as sludge, and partly decay.
"""
RISING_PRICES = {"sno": 45.0, "snh": 90.0, "snd": 60.0}
"""Those of the solubles above the settler's feed, which are past treating."""

_USUAL_MOST = {
    **{"si": 60, "ss": 20, "so": 8, "sno": 20, "snh": 20, "snd": 5},
    **{"xi": 2500, "xs": 200, "xbh": 5000, "xba": 300, "xp": 1000, "xnd": 15},
}  # g/m³
_USUAL_MOST_SOLIDS = (30, 50, 100, 200, *[1000] * 5, 12_000)  # g/m³

_OPEN_LOOP_TANKS = {
    "si": (30.0,) * 5,
    "ss": (2.8082, 1.4588, 1.1495, 0.99532, 0.88949),
    "so": (0.0042984, 6.3132e-5, 1.7184, 2.4289, 0.49094),
    "sno": (5.3699, 3.6620, 6.5409, 9.2990, 10.4152),
    "snh": (7.9179, 8.3444, 5.5479, 2.9674, 1.7333),
    "snd": (1.2166, 0.88206, 0.82889, 0.76679, 0.68828),
    "xi": (1149.1252,) * 5,
    "xs": (82.1349, 76.3862, 64.8549, 55.6940, 49.3056),
    "xbh": (2551.7658, 2553.3851, 2557.1314, 2559.1826, 2559.3436),
    "xba": (148.3894, 148.3091, 148.9413, 149.5271, 149.7971),
    "xp": (448.8519, 449.5227, 450.4183, 451.3147, 452.2111),
    "xnd": (5.2849, 5.0291, 4.3924, 3.8790, 3.5272),
}
_OPEN_LOOP_LAYERS = (12.4969, 18.1132, 29.5402, 68.9781, *[356.0747] * 5, 6393.9844)


@dataclass(frozen=True)
class Contents:
    """The concentrations (g/m³) in each tank, and in each of the settler's layers from the top.

    A layer has solubles and `tss`. Oxygen is left out above the feed, where nothing depends on it.
    """

    tanks: list[Values]
    layers: list[Values]

    @classmethod
    def of(cls, state: Mapping[str, Scalar]) -> "Contents":
        return cls(
            [Values({n: state[f"{n}_{i + 1}"] for n in COMPONENTS}) for i in range(len(VOLUMES))],
            [Values({n: state[f"{n}_layer_{j + 1}"] for n in _in_layer(j)}) for j in range(LAYERS)],
        )

    def as_state(self) -> dict[str, Scalar]:
        places = {f"{i}": tank for i, tank in enumerate(self.tanks, 1)}
        places |= {f"layer_{j}": layer for j, layer in enumerate(self.layers, 1)}
        return {f"{n}_{place}": z[n] for place, z in places.items() for n in z}

    def solids(self) -> Scalar:
        """The suspended solids in the whole plant, kg."""
        in_tanks = sum(v * suspended_solids(z) for v, z in zip(VOLUMES, self.tanks, strict=True))
        return in_tanks / 1000 + _mass("tss", self.layers)

    def future_cost(self) -> Scalar:
        """The contents at fixed prices. Charging its change leaves an episode's end no worth."""
        rising, sinking = self.layers[:FEED], self.layers[FEED:]
        # The settler's solids have the last tank's proportions.
        settled = _mass("tss", self.layers) / (suspended_solids(self.tanks[-1]) + TRACE)
        cost = sum(price * _mass(name, rising) for name, price in RISING_PRICES.items())
        for name, price in PRICES.items():
            in_tanks = sum(v / 1000 * z[name] for v, z in zip(VOLUMES, self.tanks, strict=True))
            below = _mass(name, sinking) if name in SOLUBLES else settled * self.tanks[-1][name]
            cost += price * (in_tanks + below)
        return cost


def _mass(name: str, layers: list[Values]) -> Scalar:
    return LAYER_VOLUME / 1000 * sum(layer[name] for layer in layers)  # kg


def _in_layer(j: int) -> list[str]:
    return ["tss", *(name for name in SOLUBLES if name != "so" or j >= FEED)]


def _signals() -> Iterator[Signal]:
    for i in range(1, len(VOLUMES) + 1):
        for name, what in COMPONENTS.items():
            yield Signal(f"{name}_{i}", "g/m³", 0, _USUAL_MOST[name], f"{what}, tank {i}", (0, inf))
    for j, most_solids in enumerate(_USUAL_MOST_SOLIDS):
        for name in _in_layer(j):
            what = f"{SOLUBLES.get(name, 'suspended solids')}, layer {j + 1}"
            most = _USUAL_MOST.get(name, most_solids)
            yield Signal(f"{name}_layer_{j + 1}", "g/m³", 0, most, what, (0, inf))


STATES = Signals(*_signals())

OPEN_LOOP_STEADY_STATE = Contents(
    [Values({n: z[i] for n, z in _OPEN_LOOP_TANKS.items()}) for i in range(len(VOLUMES))],
    [
        Values({n: tss if n == "tss" else _OPEN_LOOP_TANKS[n][-1] for n in _in_layer(j)})
        for j, tss in enumerate(_OPEN_LOOP_LAYERS)
    ],
).as_state()
"""As published, for the constant influent."""
