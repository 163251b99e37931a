"""Activated Sludge Model no. 1: its components, its eight processes and their stoichiometry.

Concentrations are in g/m³ of COD, oxygen or nitrogen, and rates in g/(m³·d). Alkalinity is left
out, since no rate and no index depends on it.
"""

from water_envs import Values
from water_envs.plant.signals import Scalar

SOLUBLES = {
    "si": "soluble inert matter",
    "ss": "readily biodegradable substrate",
    "so": "oxygen",
    "sno": "nitrate",
    "snh": "ammonium",
    "snd": "soluble organic nitrogen",
}
PARTICULATES = {
    "xi": "particulate inert matter",
    "xs": "slowly biodegradable substrate",
    "xbh": "heterotrophs",
    "xba": "nitrifiers",
    "xp": "products of decay",
    "xnd": "particulate organic nitrogen",
}
COMPONENTS = SOLUBLES | PARTICULATES

Y_H, Y_A = 0.67, 0.24  # The yields of heterotrophs and of nitrifiers.
F_P = 0.08  # The share of decayed biomass that is inert.
I_XB, I_XP = 0.08, 0.06  # The nitrogen in biomass, and in inert matter.
TRACE = 1e-9
"""Added to a divisor, so that an empty tank gives no 0/0."""

_DECAY = {"xs": 1 - F_P, "xp": F_P, "xnd": I_XB - F_P * I_XP}
STOICHIOMETRY: dict[str, dict[str, float]] = {
    "aerobic_growth": {"xbh": 1, "ss": -1 / Y_H, "so": -(1 - Y_H) / Y_H, "snh": -I_XB},
    "anoxic_growth": {"xbh": 1, "ss": -1 / Y_H, "sno": -(1 - Y_H) / (2.86 * Y_H), "snh": -I_XB},
    "nitrification": {"xba": 1, "so": -(4.57 - Y_A) / Y_A, "sno": 1 / Y_A, "snh": -I_XB - 1 / Y_A},
    "heterotroph_decay": {"xbh": -1, **_DECAY},
    "nitrifier_decay": {"xba": -1, **_DECAY},
    "ammonification": {"snd": -1, "snh": 1},
    "hydrolysis": {"xs": -1, "ss": 1},
    "nitrogen_hydrolysis": {"xnd": -1, "snd": 1},
}


def switches(z: Values, c: Values) -> Values:
    """Monod's terms, which turn a process off as what it needs runs out."""
    return Values(
        ss=z.ss / (c.k_s + z.ss),
        so=z.so / (c.k_oh + z.so),
        so_nitrifiers=z.so / (c.k_oa + z.so),
        sno=z.sno / (c.k_no + z.sno),
        snh=z.snh / (c.k_nh + z.snh),
    )


def process_rates(z: Values, switch: Values, c: Values) -> Values:
    anoxic = (1 - switch.so) * switch.sno
    growth = c.mu_h * z.xbh * switch.ss
    hydrolysis = c.k_h * z.xbh / (c.k_x * z.xbh + z.xs + TRACE) * (switch.so + c.eta_h * anoxic)
    return Values(
        aerobic_growth=growth * switch.so,
        anoxic_growth=growth * c.eta_g * anoxic,
        nitrification=c.mu_a * z.xba * switch.so_nitrifiers * switch.snh,
        heterotroph_decay=c.b_h * z.xbh,
        nitrifier_decay=c.b_a * z.xba,
        ammonification=c.k_a * z.xbh * z.snd,
        hydrolysis=hydrolysis * z.xs,
        nitrogen_hydrolysis=hydrolysis * z.xnd,
    )


def conversion(component: str, rates: dict[str, Scalar]) -> Scalar:
    """The rate at which some processes make a component."""
    return sum(STOICHIOMETRY[process].get(component, 0) * rate for process, rate in rates.items())


def suspended_solids(z: Values) -> Scalar:
    return 0.75 * (z.xi + z.xp + z.xs + z.xbh + z.xba)
