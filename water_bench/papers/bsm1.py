"""Alex et al. (2008): BSM1's steady states, and its indices in dry weather."""

from collections.abc import Mapping

import numpy as np

from water_bench.output.figures import episode_figure
from water_bench.output.tables import Table
from water_bench.papers import Reproduction, run_case
from water_bench.scoring.setting import Setting
from water_envs import Plant
from water_envs.bsm1.contents import OPEN_LOOP_STEADY_STATE
from water_envs.bsm1.default_loops import OPEN_LOOP
from water_envs.bsm1.history import closed_loop, first_carried
from water_envs.bsm1.influent import CONSTANT_INFLUENT
from water_envs.core.trace.model import PlantModel

CITATION = "J. Alex et al., Benchmark Simulation Model no. 1 (BSM1), IWA Task Group (2008)"
_SETTLING_DAYS = 150

_CLOSED_LOOP_STEADY_STATE = {
    **{"ss_5": 0.80801, "so_5": 2.0, "sno_5": 13.5243, "snh_5": 0.67193, "snd_5": 0.6645},
    **{"xi_5": 1149.1683, "xs_5": 44.4828, "xbh_5": 2562.8514, "xba_5": 154.163},
    **{"xp_5": 452.7367, "xnd_5": 3.2605},
    **{
        f"tss_layer_{j}": solids
        for j, solids in enumerate(
            (12.5016, 18.1183, 29.548, 69.0015, *[356.2825] * 5, 6399.2981), 1
        )
    },
}
_PUBLISHED_INDICES = {
    "open-loop": {
        **{"eqi": 6690.11, "oci": 16148.0, "aeration_energy": 3341.39, "pumping_energy": 388.17},
        **{"sludge_production": 2435.69, "mean_ammonium": 4.759},
        **{"time_over_ammonium": 62.5, "time_over_nitrogen": 8.18},
    },
    "pi": {
        **{"eqi": 6123.02, "oci": 16382.4, "aeration_energy": 3698.34, "pumping_energy": 241.03},
        **{"sludge_production": 2440.61, "mean_ammonium": 2.539},
    },
}


def steady_states(plant: Plant) -> dict[str, dict[str, float]]:
    """Where each policy settles on the constant influent, from half the published values."""
    start = {name: value / 2 for name, value in OPEN_LOOP_STEADY_STATE.items()}
    influent = plant.disturbances.stack(CONSTANT_INFLUENT)
    steps = round(_SETTLING_DAYS / plant.parameters.step)
    held = plant.states.stack(start), plant.actions.stack(OPEN_LOOP)
    ends = {
        "open-loop": PlantModel(plant).transition.fold(steps)(*held, influent),
        "pi": closed_loop(plant).fold(steps)(first_carried(plant, start), influent),
    }
    return {
        policy: dict(zip(plant.states.names, end.elements(), strict=False))
        for policy, end in ends.items()
    }


def reproduce(env_id: str) -> Reproduction:
    plant = Setting(env_id, "dry").make().unwrapped.plant
    runs = {policy: run_case(env_id, policy, "dry") for policy in _PUBLISHED_INDICES}
    settled = steady_states(plant)
    published_states = {
        "open-loop": {
            name: value
            for name, value in OPEN_LOOP_STEADY_STATE.items()
            if "layer" not in name or name.startswith("tss")
        },
        "pi": _CLOSED_LOOP_STEADY_STATE,
    }
    tables = [
        *(
            _compared(f"Dry weather, {policy}: the last week", published, runs[policy].metrics)
            for policy, published in _PUBLISHED_INDICES.items()
        ),
        *(
            _compared(f"Steady state, {policy} (g/m³)", published, settled[policy])
            for policy, published in published_states.items()
        ),
    ]
    states = max(_worst(published_states[policy], settled[policy]) for policy in settled)
    main = max(
        _worst({name: published[name] for name in ("eqi", "oci")}, runs[policy].metrics)
        for policy, published in _PUBLISHED_INDICES.items()
    )
    parts = max(_worst(_PUBLISHED_INDICES[policy], run.metrics) for policy, run in runs.items())
    differences = [
        f"The steady states reproduce: all are within {states:.3f}% of the published ones.",
        f"The dry-weather EQI and OCI are within {main:.2f}%, and the other figures within "
        f"{parts:.1f}%. Here the influent and the actions hold for 15 minutes at a time.",
        "The published loops are continuous, with lags in their sensors and blower. Ours have "
        "their set points, and gains that suit a step of 15 minutes.",
        "We could not open the report. The steady states are from the task group's Simulink "
        "files, and the indices from two transcriptions that agree.",
    ]
    figures = {"dry-weather": episode_figure("The dry fortnight, twice", plant, runs)}
    return Reproduction(CITATION, tables, figures, differences)


def _compared(title: str, published: Mapping[str, float], ours: Mapping[str, float]) -> Table:
    rows = [
        [name, f"{value:.6g}", f"{ours[name]:.6g}", f"{100 * (ours[name] / value - 1):+.3f}"]
        for name, value in published.items()
    ]
    return Table(title, ["", "published", "ours", "difference (%)"], rows)


def _worst(published: Mapping[str, float], ours: Mapping[str, float]) -> float:
    """The largest difference, %."""
    return 100 * float(np.max([abs(ours[name] / value - 1) for name, value in published.items()]))
