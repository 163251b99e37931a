"""Recalibrating a shock for another solute (the paper's section S5)."""

from dataclasses import dataclass, replace

from water_envs import InputError
from water_envs.errors import refuse_unknown
from water_envs.nitrification.mixing.model import MixingModel, Parameter
from water_envs.nitrification.mixing.shock import ShockModel


@dataclass(frozen=True)
class _Solute:
    strength: float
    """The dose's effect, against the same dose of the solute that the model was fitted to."""
    duration: float
    """How long the paper's injection took, s."""


# The salts' strengths are ratios of conductivities at 100 g/L, in mS/cm.
_SOLUTES = {
    "conductivity": {
        "NaCl": _Solute(1.0, 36.0),
        "KCl": _Solute(136.29 / 120.29, 8.0),
        "MgSO4": _Solute(40.90 / 120.29, 2.0),
    },
    "pH": {"KOH": _Solute(1.0, 8.0), "NaOH": _Solute(1.0, 1.9)},
}


def recalibrate(
    model: MixingModel, solute: str | None = None, *, duration: float | None = None
) -> MixingModel:
    """Turn a model of an NaCl or KOH shock into one of the same dose of `solute`.

    The shock and its bounds grow with the solute's strength, and inversely with the injection's
    duration. The flows stay as they are.

    Args:
        model: A conductivity or pH model.
        solute: "NaCl", "KCl" or "MgSO4" for conductivity, and "KOH" or "NaOH" for pH. Without one,
            only the duration changes.
        duration: How long the injection takes, in s. By default, the paper's time for the solute.
    """
    if not isinstance(model, ShockModel):
        raise InputError(
            f"The {model.quantity} model has no shock. Leave out the solute and the duration."
        )
    chosen = _Solute(1.0, model.duration)
    if solute is not None:
        refuse_unknown(f"{model.quantity} solute", [solute], _SOLUTES[model.quantity])
        chosen = _SOLUTES[model.quantity][solute]
    retimed = replace(model, duration=chosen.duration if duration is None else duration)
    factor = chosen.strength * model.duration / retimed.duration

    def scaled(shock: Parameter) -> Parameter:
        return replace(
            shock,
            value=shock.value * factor,
            bounds=(shock.bounds[0] * factor, shock.bounds[1] * factor),
            wide_bounds=(shock.wide_bounds[0] * factor, shock.wide_bounds[1] * factor),
        )

    parameters = tuple(scaled(p) if p.name == model.shock else p for p in model.parameters)
    return replace(retimed, parameters=parameters)
