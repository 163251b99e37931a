"""A real track: the treatment plant on measured demand, paying day-ahead prices."""

from dataclasses import dataclass, replace
from typing import ClassVar

from water_envs import Signal, Values, ops, parameter
from water_envs.data.datasets.packaged import DISTRICTS, PRICES, SUPPLIABLE_DISTRICTS, OwnData
from water_envs.forecasts.plants import Forecasting
from water_envs.hydraulics import Step
from water_envs.hydraulics.network import KILOWATTS_PER_PSI_GPM
from water_envs.plant.signals import Array
from water_envs.treatment_plant.parameters import TreatmentPlantParameters
from water_envs.treatment_plant.plant import TANKS, TreatmentPlant
from water_envs.treatment_plant.scenarios import SCENARIOS

PRICE = Signal("price", "€/MWh", -100, 300, "of electricity", columns=("day ahead price",))


@dataclass(frozen=True)
class TariffPlantParameters(TreatmentPlantParameters):
    emission_weight: float = parameter(
        TreatmentPlantParameters.emission_weight,
        "1/(psi·GPM)",
        "on pump power at 100 €/MWh",
        at_least=0,
    )


class TariffPlant(Forecasting, TreatmentPlant):
    """Supply a district's measured demand at pressure, and pump when electricity is cheap.

    ## Actions
    Those of `TreatmentPlant-v0`.

    ## Observations
    Those of `TreatmentPlant-v0` with `price` (€/MWh) in place of `carbon`, and the time of week.
    The demand is forecast from its history. Each day's prices are known from 13:00 on the day
    before, and are forecast from their history until then.

    ## Reward
    That of `TreatmentPlant-v0`, with `price`/100 in place of `carbon`/400.

    ## Start
    At a midnight in the split's part of the data, in a random district, with the tanks part full.

    ## End
    Terminated after 1,440 steps of 5 min. The last step pays for storage that was not replaced.

    ## Arguments
    The fields of `TariffPlantParameters`, `split`, and other data for `demand` and `price`.
    """

    Parameters = TariffPlantParameters
    in_brief = "pump on cheap power"
    scenarios: ClassVar = {
        "default": replace(SCENARIOS["default"], description="five days of demand and of prices"),
        "noisy": replace(SCENARIOS["noisy"], description="default, with noise on the sensors"),
        "mismatch": SCENARIOS["mismatch"],
    }
    grid, grid_reference = PRICE, 100.0
    metric_units: ClassVar = {**TreatmentPlant.metric_units, "bill": "€", "refill_cost": "€"}
    main_metrics = ("bill", "energy")
    forecasted = ("demand", "price")
    own_data: ClassVar = {
        "demand": OwnData(DISTRICTS, SUPPLIABLE_DISTRICTS, training_mean=3500.0),
        "price": OwnData(PRICES, ("price",), forecast="day-ahead", held=True),
    }

    def pumping_cost(self, moved: Step, rate: ops.Scalar, c: Values) -> ops.Scalar:
        """The power times the price, in a form in which no slack variable lowers the cost.

        An optimiser's slack for the power is only bounded below. So it is charged the size of the
        price, and a negative price pays twice that back on the plain maximum.
        """
        power = sum(ops.maximum(work, 0.0) for work in moved.pump_work.values())
        paid = ops.maximum(-rate, 0.0)
        charged = (rate + 2 * paid) * moved.total_pump_power - 2 * paid * power
        return c.emission_weight / self.grid_reference * charged

    def grid_metrics(self, energy: Array, trajectory: Values) -> dict[str, float]:
        """The bill, and the cost at the mean price of pumping back what the tanks lost (€)."""
        start = trajectory.start
        lost = sum(max(start[n] ** 2 - trajectory[n][-1] ** 2, 0.0) for n in TANKS)  # psi²
        refill = KILOWATTS_PER_PSI_GPM * lost * self.parameters.capacitance / 2 / 60  # kWh
        return {
            "bill": energy @ trajectory.price / 1000,
            "refill_cost": refill * max(trajectory.price.mean(), 0.0) / 1000,
        }
