"""The benchmark's measures: the effluent quality index, the overall cost index and their parts.

These are the definitions of 2008. An older version weighs nitrogen and energy otherwise.
"""

from collections.abc import Sequence

import numpy as np

from water_envs import Values, ops
from water_envs.bsm1.kinetics import F_P, I_XB, I_XP
from water_envs.bsm1.parameters import OXYGEN_SATURATION, VOLUMES

SLUDGE_WEIGHT = 5.0
MIXED_BY_AIR = 20.0
"""The least KLa (1/d) at which a tank needs no mixer."""
_MIXER = 24 * 0.005  # kWh/(m³·d)
_OTHER_LIMITS = {"cod": 100.0, "tss": 30.0, "bod": 10.0}  # g/m³

METRIC_UNITS = {
    "eqi": "kg/d",
    "oci": "-",
    **dict.fromkeys(("aeration_energy", "pumping_energy", "mixing_energy"), "kWh/d"),
    "sludge_production": "kg/d",
    **{f"mean_{name}": "g/m³" for name in ("ammonium", "nitrogen", *_OTHER_LIMITS)},
    **{f"time_over_{name}": "%" for name in ("ammonium", "nitrogen", *_OTHER_LIMITS)},
}


def composites(e: Values) -> Values:
    """The effluent's measures (g/m³), from its components."""
    kjeldahl = e.snh + e.snd + e.xnd + I_XB * (e.xbh + e.xba) + I_XP * (e.xp + e.xi)
    return Values(
        ammonium=e.snh,
        nitrate=e.sno,
        kjeldahl=kjeldahl,
        nitrogen=kjeldahl + e.sno,
        cod=e.si + e.ss + e.xi + e.xs + e.xbh + e.xba + e.xp,
        tss=e.tss,
        bod=0.25 * (e.ss + e.xs + (1 - F_P) * (e.xbh + e.xba)),
    )


def effluent_quality(flow: ops.Scalar, e: Values) -> ops.Scalar:
    """The EQI of an effluent's composites, in kg of pollution units a day."""
    return flow / 1000 * (2 * e.tss + e.cod + 30 * e.kjeldahl + 10 * e.nitrate + 2 * e.bod)


def klas(action: Values) -> tuple[ops.Scalar, ...]:
    """Each tank's oxygen transfer coefficient, 1/d. The first two have no air."""
    return 0.0, 0.0, action.kla_3, action.kla_4, action.kla_5


def aeration_energy(action: Values) -> ops.Scalar:
    """In kWh/d, at 1.8 kg of oxygen for a kWh."""
    return OXYGEN_SATURATION / 1800 * _over_tanks(klas(action))


def pumping_energy(action: Values, c: Values) -> ops.Scalar:
    """In kWh/d."""
    return 0.004 * action.recycle + 0.008 * c.return_flow + 0.05 * c.waste_flow


def mixing_energy(running: Sequence[ops.Scalar]) -> ops.Scalar:
    """In kWh/d, from the share of the time for which each tank's mixer runs."""
    return _MIXER * _over_tanks(running)


def official_metrics(trace: Values, c: Values) -> dict[str, float]:
    """The indices of some steps. Mean concentrations are weighted by the flow."""
    energies = {
        "aeration_energy": np.mean(aeration_energy(trace)),
        "pumping_energy": np.mean(pumping_energy(trace, c)),
        "mixing_energy": np.mean(mixing_energy([kla < MIXED_BY_AIR for kla in klas(trace)])),
    }
    sludge = trace.sludge_production.mean()
    limits = {"ammonium": c.ammonium_limit, "nitrogen": c.nitrogen_limit, **_OTHER_LIMITS}
    effluent = {name: trace[f"effluent_{name}"] for name in limits}
    flow = np.maximum(trace.inflow - c.waste_flow, 1e-9)
    return {
        "eqi": trace.eqi.mean(),
        "oci": sum(energies.values()) + SLUDGE_WEIGHT * sludge,
        **energies,
        "sludge_production": sludge,
        **{f"mean_{name}": np.average(effluent[name], weights=flow) for name in limits},
        **{f"time_over_{name}": 100 * np.mean(effluent[name] > limits[name]) for name in limits},
    }


def _over_tanks(values: Sequence[ops.Scalar]) -> ops.Scalar:
    return sum(volume * value for volume, value in zip(VOLUMES, values, strict=True))
