"""BSM1's signals, cost and metrics."""

from collections.abc import Mapping
from typing import ClassVar

from water_envs import Limit, Panel, Plant, Signal, Signals, Transition, Values, ops
from water_envs.bsm1 import indices
from water_envs.bsm1.contents import STATES, Contents
from water_envs.bsm1.influent import CONSTANT_INFLUENT, INFLUENT, LONG_INFLUENT, components_of
from water_envs.bsm1.influent_files import influent_sources
from water_envs.bsm1.kinetics import suspended_solids
from water_envs.bsm1.parameters import STEPS_A_DAY, Bsm1Parameters
from water_envs.bsm1.scenarios import SCENARIOS, SENSOR_NOISE
from water_envs.bsm1.scheme import advance, flows_of
from water_envs.bsm1.settler import outlet
from water_envs.forecasts.clock import CLOCK

_EFFLUENT = {"ammonium": 20, "nitrogen": 40, "cod": 100, "tss": 30, "bod": 10}  # Usual most, g/m³.


class Bsm1(Plant):
    """Aerate and recycle a sewage works' activated sludge, for a clean effluent at a low cost.

    ## Actions
    `kla_3`, `kla_4` and `kla_5`, from 0 to 360 /d, and `recycle`, from 0 to 92,230 m³/d.

    ## Observations
    Nine sensors: oxygen `so_3` to `so_5`, nitrate `sno_2` and `sno_5`, ammonium `snh_5`, solids
    `tss_5` (g/m³), and the coming step's `inflow` (m³/d) and its ammonium `snh_in`. Then the last
    actions, and the time of day and of week.

    ## Reward
    Minus the step's share of the day's EQI and OCI, a penalty on nitrogen over its limits, and the
    change in what the plant's contents will go on to cost.

    ## Start
    At a midnight in the split's part of the influent, as the default loops had left the plant.

    ## End
    Truncated after a week: 672 steps of 15 min.

    ## Arguments
    The fields of `Bsm1Parameters`, `split`, and other data for `influent` or any of its signals.
    """

    Parameters = Bsm1Parameters
    in_brief = "aerate a sewage works"
    scenarios = SCENARIOS
    time_unit = "d"
    family = "bsm1"
    starts_at_midnight = True
    shares_kernels = True
    own_data = LONG_INFLUENT
    data_tables: ClassVar = {"influent": influent_sources}
    metric_units = indices.METRIC_UNITS
    main_metrics = ("eqi", "oci", "time_over_ammonium", "time_over_nitrogen")

    states = STATES
    actions = Signals(
        *(Signal(f"kla_{i}", "1/d", 0, 360, f"oxygen transfer, tank {i}") for i in (3, 4, 5)),
        Signal("recycle", "m³/d", 0, 92_230, "internal recycle, from tank 5 to tank 1"),
    )
    disturbances = INFLUENT
    previews = Signals(*CLOCK)
    outputs = Signals(
        Signal("tss_5", "g/m³", 0, 6000, "suspended solids, tank 5"),
        *(
            Signal(f"effluent_{n}", "g/m³", 0, most, "mean in the step")
            for n, most in _EFFLUENT.items()
        ),
        Signal("eqi", "kg/d", 0, 20_000, "effluent quality index"),
        Signal("sludge_production", "kg/d", 0, 6000, "solids wasted or stored"),
        Signal("ammonium_over", "kg/d", -100, 100, "discharged beyond the limit, if positive"),
        Signal("nitrogen_over", "kg/d", -100, 100, "discharged beyond the limit, if positive"),
    )
    limits = tuple(Limit(f"{n}_over", high=0, weight="fine") for n in ("ammonium", "nitrogen"))
    observed = (*SENSOR_NOISE, *actions.names, *previews.names)
    reported = tuple(dict.fromkeys([*SENSOR_NOISE, "snh_layer_1", *outputs.names, *actions.names]))

    def prepare(self, parameters: Values) -> dict[str, ops.Scalar]:
        return {"fine": parameters.violation_weight / STEPS_A_DAY}

    def longest_step(self, parameters: Values) -> float:
        """With longer sub-steps the scheme gives negative concentrations."""
        return (1 + 1e-4) / STEPS_A_DAY  # 15 minutes, even if they were rounded up.

    def step(
        self, state: Values, action: Values, previous: Values, disturbance: Values, c: Values
    ) -> Transition:
        inflow, before = disturbance.inflow, Contents.of(state)
        flows = flows_of(inflow, action.recycle, c)
        moved = advance(state, components_of(disturbance), flows, action, c)
        after = Contents.of(moved)

        first, last = (outlet(each.layers[0], each.tanks[-1]) for each in (before, after))
        effluent = indices.composites(Values({n: (first[n] + last[n]) / 2 for n in first}))
        stored = (after.solids() - before.solids()) / c.step
        outputs = Values(
            {f"effluent_{name}": effluent[name] for name in _EFFLUENT},
            tss_5=suspended_solids(after.tanks[-1]),
            eqi=indices.effluent_quality(flows.effluent, effluent),
            sludge_production=flows.wasted * moved.underflow_tss / 1000 + stored,
            ammonium_over=flows.effluent / 1000 * (effluent.ammonium - c.ammonium_limit),
            nitrogen_over=flows.effluent / 1000 * (effluent.nitrogen - c.nitrogen_limit),
        )
        # The official mixers switch on at once, which would leave an optimiser no slope.
        mixers = [ops.maximum(1 - kla / indices.MIXED_BY_AIR, 0.0) for kla in indices.klas(action)]
        daily_cost = (
            outputs.eqi
            + indices.aeration_energy(action)
            + indices.pumping_energy(action, c)
            + indices.mixing_energy(mixers)
            + indices.SLUDGE_WEIGHT * outputs.sludge_production
            + (after.future_cost() - before.future_cost()) / c.step
        )
        return Transition(after.as_state(), daily_cost / STEPS_A_DAY, outputs=outputs)

    def forecast(self, observed: Values, steps: int) -> Mapping[str, float]:
        """What is measured holds, and the rest is the benchmark's constant influent."""
        return {name: observed.get(name, usual) for name, usual in CONSTANT_INFLUENT.items()}

    def metrics(self, trace: Values) -> dict[str, float]:
        p = self.parameters
        scored = max(1, round(p.scored_days / p.step))
        last = Values({name: trace[name][-scored:] for name in self.reported})
        return indices.official_metrics(last, Values(p.as_dict()))

    @property
    def panels(self) -> tuple[Panel, ...]:
        p = self.parameters
        return (
            Panel("flow", ("recycle",), ("inflow",)),
            Panel("KLa", ("kla_3", "kla_4", "kla_5")),
            Panel("oxygen", ("so_3", "so_4", "so_5")),
            Panel("ammonium", ("snh_layer_1",), ("snh_5",), (p.ammonium_limit,)),
            Panel("nitrogen", ("effluent_nitrogen",), ("sno_5",), (p.nitrogen_limit,)),
        )
