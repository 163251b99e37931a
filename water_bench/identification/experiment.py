"""Running the identification experiment that a plant's controllers bring."""

import re
from pathlib import Path

from baselines.catalogue import plant_class
from baselines.family import family_of
from baselines.identification.experiment import Experiment
from water_bench.scoring.setting import Setting
from water_envs import InputError, env_ids, seeds
from water_envs.plant.parameters import checked_number


def names_environment(source: str) -> bool:
    """Whether the text is an id, or looks like one and is no file, so that a slip gets a hint."""
    shaped = re.fullmatch(r"([\w.]{2,}:)?[\w-]+-v\d+", source) is not None
    return source in env_ids() or (shaped and not Path(source).is_file())


def run_experiment(
    env_id: str, scenario: str | None = None, seed: int | None = None, *, closed_loop: bool = False
) -> tuple[Experiment, dict[str, str]]:
    """The experiment's log, and each signal's unit."""
    task = Setting(env_id, scenario or "default").make().unwrapped.task
    plant = task.plant
    experiments = family_of(type(plant)).experiments
    if experiments is None:
        offered = [other for other in env_ids() if family_of(plant_class(other)).experiments]
        raise InputError(
            f"{env_id} has no identification experiment. Give a log, such as `water-bench evaluate "
            f"--trace` writes, or one of: {', '.join(offered)}."
        )
    # A scenario file's parameters are in the plant already. Its data has no part in an experiment.
    base = next(name for name, known in plant.scenarios.items() if known is task.scenario)
    chosen = seeds.VALIDATION if seed is None else seed
    procedure = experiments.closed_loop if closed_loop else experiments.open_loop
    run = procedure(plant, base, checked_number("The seed", chosen, whole=True, at_least=0))
    return run, {signal.name: signal.unit for signal in plant.signals}
