"""Writing an identified model as a plant file, with a comment on every entry."""

import itertools
import json
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from baselines.identification.cautions import IdentificationWarning
from baselines.identification.model import Model
from baselines.identification.response import HeldInputs
from baselines.identification.result import Identification
from baselines.identification.task import better_model, draft
from water_envs import InputError
from water_envs.files import StrPath, atomic_path, write_text
from water_envs.plant_file.schema import parse

_HEADER = """\
# A plant that was identified from a log. Give this file as ENV to any command, as in
#     water-bench leaderboard THIS_FILE.toml
#
# The equations, dead times and noise come from the log. The set points, limits and weights are
# first guesses: edit them to say what you want of the process. Values are in the log's units.
#
# One step costs: weight × (state − setpoint)², plus move_weight × (change of an action)²,
# plus limit_weight × (distance outside the limits).
"""
_SECTIONS = {
    "states": "Measured quantities. Without `setpoint`, a state only has to keep its limits.",
    "actions": "What a controller sets.",
    "disturbances": "Inputs that are measured, and that no controller sets.",
}
_COMMENTS = {
    "time_unit": "of step, hold, delay, upset and the rates",
    "step": "the time between a controller's decisions",
    "steps": "in an episode",
    "hold": "the time between changes of a set point or a disturbance",
    "column": "its name in the log",
    "logged": "what the log covered; a run that leaves this gets a warning",
    "range": "its usual range, which scales a policy's observations",
    "actions.range": "the least and the most that the actuator can give",
    "start": "where an episode starts",
    "setpoint": "each new one is drawn from this range; or give one number",
    "weight": "as first written, an error of a tenth of the range costs 1",
    "limits": "what it should stay within; -inf or inf for no limit",
    "limit_weight": "as first written, 1% of the range outside them costs 10",
    "stops": "it cannot pass these, as a tank that overflows cannot",
    "noise": "the standard deviation of the sensor's error",
    "upset": "the standard deviation of an unmeasured addition to its rate",
    "delay": "the dead time, which is rounded to whole steps",
    "controls": "the state that pid and on-off hold with it",
    "move_weight": "as first written, a move over the whole range costs 10",
    "max_move": "the most that it can change in a step",
    "levels": "the only values that it can take",
    "varies": "each new value is drawn from this range",
}
_COMMENT_COLUMN = 32


def write_plant(
    result: Identification[Model],
    path: StrPath,
    *,
    disturbances: Collection[str] = (),
    units: Mapping[str, str | None] | None = None,
    columns: Mapping[str, str] | None = None,
    overwrite: bool = False,
    allow_drift: bool = False,
) -> Path | None:
    """Write a plant file, whose path then works wherever an environment's id does.

    It holds the sparse model, or the linear one if that predicts clearly better, with a first
    guess at set points, limits and weights for you to edit.

    Args:
        result: What `identify` returned.
        path: The file to write, whose name ends in ".toml".
        disturbances: The inputs that are only measured. A controller sets all the others.
        units: The unit of any of the states and inputs, by name.
        columns: The name in the log of any of them, where that differs from the model's.
        overwrite: Whether to replace an existing file. A copy of it is kept beside the new one.
        allow_drift: Whether to write a model that has no point of rest, as a tank with a pump at
            each end has none, or that rests far from where the log did.

    Returns:
        The path of that copy, if one was made.
    """
    target = Path(path)
    if not isinstance(result, Identification) or not isinstance(result.model, Model):
        raise InputError("A plant file needs the states' equations. Give what `identify` returned.")
    refuse_other_suffix(target)
    if target.exists() and not overwrite:
        raise InputError(f"{target} exists. Give another path, or overwrite=True to replace it.")
    disturbances = [disturbances] if isinstance(disturbances, str) else disturbances
    entries = draft(result, disturbances, units or {}, columns or {})
    parse(entries)
    model = better_model(result)[0]
    assert result.logged is not None
    if not allow_drift and (
        drift := HeldInputs(model, result.logged, result.method.limits).drift()
    ):
        raise InputError(
            f"{drift} So {target} was not written. If the plant does that too, as a tank with a "
            "pump at each end does, add --allow-drift (in Python, allow_drift=True). If not, give "
            "a log in which it comes to rest, and name every input."
        )
    if model is not result.model:
        warnings.warn(
            f"{target.name} holds the linear model, which predicts better than the sparse one.",
            IdentificationWarning,
            stacklevel=2,
        )
    text = "\n".join([_HEADER, *_lines(entries)]) + "\n"
    kept = _keep_copy(target) if target.is_file() and target.read_bytes() != text.encode() else None
    write_text(target, text)
    return kept


def refuse_other_suffix(path: Path) -> None:
    if path.suffix.lower() != ".toml":
        raise InputError(f"Commands would not know {path} for a plant. End its name in .toml.")


def _keep_copy(path: Path) -> Path:
    """Back up a plant file, since the user may have edited it, and return the copy's path."""
    names = (path.with_name(f"{path.stem}.old-{n}{path.suffix}") for n in itertools.count(1))
    copy = next(name for name in names if not name.exists())
    with atomic_path(copy) as scratch:
        scratch.write_bytes(path.read_bytes())
    return copy


def _lines(entries: Mapping[str, Any]) -> Iterator[str]:
    yield from (_line("", key, value) for key, value in entries.items() if key not in _SECTIONS)
    for section, meaning in _SECTIONS.items():
        for position, (name, table) in enumerate(entries[section].items()):
            yield "" if position else f"\n# {meaning}"
            yield f"[{section}.{name}]"
            yield from (_line(section, key, v) for key, v in table.items() if key != "rate")
            if section == "actions":
                low, high = table["range"]
                yield _line(section, "max_move", float(f"{(high - low) / 10:.2g}"), "# ")
                yield _line(section, "levels", [low, high], "# ")
            if "rate" in table:
                yield f"\n# d({name})/dt is the sum of these terms, each times its number."
                yield f"[{section}.{name}.rate]"
                yield from (f"{_toml(term)} = {c:.9g}" for term, c in table["rate"].items())


def _line(section: str, key: str, value: Any, prefix: str = "") -> str:
    entry = f"{prefix}{key} = {_toml(value)}"
    comment = _COMMENTS.get(f"{section}.{key}", _COMMENTS.get(key))
    return f"{entry:<{_COMMENT_COLUMN}} # {comment}" if comment else entry


def _toml(value: Any) -> str:
    if not isinstance(value, str):
        return repr(value)
    # JSON's escapes are TOML's. These others would break the line, or be taken for spaces.
    quoted = json.dumps(value, ensure_ascii=False)
    return re.sub("[\x7f-\xa0\u2028\u2029]", lambda match: f"\\u{ord(match[0]):04x}", quoted)
