"""The seven models, by name."""

from dataclasses import replace

from water_envs import InputError
from water_envs.errors import refuse_unknown
from water_envs.nitrification.mixing.conductivity import conductivity_model
from water_envs.nitrification.mixing.model import SENSORS, MixingModel
from water_envs.nitrification.mixing.ph import ph_model
from water_envs.nitrification.mixing.temperature import temperature_model

_SHOCK_MODELS = {"conductivity": conductivity_model, "ph": ph_model}


def make_model(
    quantity: str, injection: str | None = None, *, initial: float | None = None
) -> MixingModel:
    """The paper's model of `conductivity`, `ph` or `temperature`, with its values and bounds.

    Args:
        quantity: "conductivity", "ph" or "temperature".
        injection: The zone that receives the shock: "high" (the default), "middle" or "low".
        initial: The reading before it. By default 0 µS/cm, pH 7.22 or 18.5 °C.
    """
    name = str(quantity).lower()
    refuse_unknown("model", [name], [*_SHOCK_MODELS, "temperature"])
    model: MixingModel
    if name in _SHOCK_MODELS:
        zone = SENSORS[0] if injection is None else str(injection).lower()
        refuse_unknown("injection point", [zone], SENSORS)
        model = _SHOCK_MODELS[name](zone)
    elif injection is None:
        model = temperature_model()
    else:
        raise InputError("The temperature model has no injection point. Leave it out.")
    return model if initial is None else replace(model, initial=initial)
