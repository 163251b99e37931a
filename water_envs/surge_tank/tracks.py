"""Two real tracks: the surge tank at full size, on recorded flows."""

from dataclasses import dataclass, replace
from typing import ClassVar

from water_envs import Scenario, parameter
from water_envs.data.datasets.packaged import DISTRICTS, INFLUENT, OwnData
from water_envs.forecasts.plants import Forecasting
from water_envs.surge_tank.parameters import SurgeTankParameters
from water_envs.surge_tank.plant import SurgeTank
from water_envs.surge_tank.scenarios import SCENARIOS


@dataclass(frozen=True)
class SewageBasinParameters(SurgeTankParameters):
    step: float = parameter(15.0, "min", "length of a step", above=0)
    steps: int = parameter(672, "-", "length of an episode", at_least=1)
    area: float = parameter(1500.0, "m²", "cross-section", above=0)
    height: float = parameter(4.0, "m", "level at which the tank spills", above=0)
    level_min: float = parameter(0.4, "m", "lower limit", at_least=0)
    level_max: float = parameter(3.6, "m", "upper limit")
    setpoint: float = parameter(2.0, "m", "desired and starting level")
    max_outflow: float = parameter(60.0, "m³/min", "largest outflow", above=0)
    move_weight: float = parameter(15_600.0, "-", "on (outflow move / max_outflow)²", at_least=0)


@dataclass(frozen=True)
class DistrictTankParameters(SewageBasinParameters):
    area: float = parameter(500.0, "m²", "cross-section", above=0)
    max_outflow: float = parameter(15.0, "m³/min", "largest outflow", above=0)
    move_weight: float = parameter(8775.0, "-", "on (outflow move / max_outflow)²", at_least=0)


def _scenarios(description: str) -> dict[str, Scenario]:
    default = replace(SCENARIOS["default"], description=description)
    return {"default": default, "noisy": SCENARIOS["noisy"], "mismatch": SCENARIOS["mismatch"]}


class SewageBasin(Forecasting, SurgeTank):  # type: ignore[misc]
    """Smooth a treatment works' influent, storms included, in a basin of 6,000 m³.

    ## Actions
    `outflow`, from 0 to 60 m³/min.

    ## Observations
    Those of `SurgeTank-v0`, the time of day and of week, and 24 hourly forecasts of the inflow.

    ## Reward
    That of `SurgeTank-v0`.

    ## Start
    At the set point, at any time in the split's part of the data.

    ## End
    Truncated after a week: 672 steps of 15 min.

    ## Arguments
    The fields of `SewageBasinParameters`, `split`, and other data for `inflow`.
    """

    Parameters = SewageBasinParameters
    in_brief = "smooth stormy sewage"
    scenarios = _scenarios("a week of the IWA benchmark's influent")
    forecasted = ("inflow",)
    own_data: ClassVar = {"inflow": OwnData(INFLUENT, ("flow",))}


class DistrictTank(Forecasting, SurgeTank):  # type: ignore[misc]
    """Smooth the measured flow of one of ten city districts, in a tank of 2,000 m³.

    ## Actions
    `outflow`, from 0 to 15 m³/min.

    ## Observations
    Those of `SurgeTank-v0`, the time of day and of week, and 24 hourly forecasts of the inflow.

    ## Reward
    That of `SurgeTank-v0`.

    ## Start
    At the set point, in a random district, at any time in the split's part of its data.

    ## End
    Truncated after a week: 672 steps of 15 min.

    ## Arguments
    The fields of `DistrictTankParameters`, `split`, and other data for `inflow`.
    """

    Parameters = DistrictTankParameters
    in_brief = "smooth a city's flow"
    scenarios = _scenarios("a week of one district's measured flow")
    forecasted = ("inflow",)
    own_data: ClassVar = {
        "inflow": OwnData(DISTRICTS, tuple(f"DMA {n}" for n in range(1, 11)), training_mean=5.0)
    }
