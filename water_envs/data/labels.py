"""A column's header, as a name and a unit."""

import re

from water_envs.data.text import folded, plain
from water_envs.data.units import is_common_unit, is_unit, time_unit_named

_BRACKETS = re.compile(r"\s*[(\[{]([^()\[\]{}]*)[)\]}]")
_TIME_WORDS = re.compile(
    r"(?:elapsed|sample|sim\w*|run|local|utc)? ?(?:t|ts|time|date ?(?:and )?time|time ?stamp|date"
    r"|elapsed|epoch|unix ?time|zeit|zeitstempel|datum|temps|tempo|tiempo|fecha|tijd)(?: utc)?"
)


def split_label(label: str) -> tuple[str, str | None]:
    """The name and unit in `Flow (L/s)`, `Flow [L/s]`, `Flow in L/s`, `flow_l_s` and the like."""
    name, unit = _split(label)
    # A factor belongs to the unit, which is then refused rather than converted without it.
    factor = re.search(r"(?:\b[x×]|[×*]) ?10+\b|10\^\d|thousands?|millions?", name, re.IGNORECASE)
    return name, f"{factor[0]} {unit}" if factor and unit else unit


def _split(label: str) -> tuple[str, str | None]:
    label = " ".join(label.lstrip("#").split())
    if "(" not in label:
        label = label.replace("（", "(").replace("）", ")").replace("［", "[").replace("］", "]")
    brackets = list(_BRACKETS.finditer(label))

    def without(match: re.Match[str]) -> tuple[str, str | None]:
        return (label[: match.start()] + label[match.end() :]).strip(), match[1].strip() or None

    for match in reversed(brackets):
        if is_common_unit(match[1]):
            return without(match)
    head = label[: brackets[0].start()] if brackets else label
    if found := _unbracketed(head):
        return (found[0] + label[len(head) :]).strip(), found[1]
    if len(brackets) > 1 and (known := [match for match in brackets if is_unit(match[1])]):
        return without(known[-1])
    return without(brackets[-1]) if brackets else (label, None)


def _unbracketed(label: str) -> tuple[str, str] | None:
    if time_unit_named(label) and len(label) > 2:
        return label, label
    if re.search(r"/|^(gpm|mgd|lps|cfs)$", label, re.IGNORECASE) and is_common_unit(label):
        return label, label
    for cut in re.finditer(r"[\s_,:-]+(?:in[\s_]+|/\s*)?|/", label):
        name, tail = label[: cut.start()], label[cut.end() :]
        unit = re.sub(r"_per_|_", "/", re.sub(r"_(?=co2)", "", tail, flags=re.IGNORECASE))
        unit = re.sub(r"^(m[3³]|ml(?=d))p?(s|min|h|hr|d|day)$", r"\1/\2", unit, flags=re.IGNORECASE)
        if not name or not is_common_unit(unit):
            continue
        if time_unit_named(unit):
            if names_time(name):
                return name, unit
        elif len(unit) > 1 or (
            unit == "m" and cut[0] in ("_", ", ", " in ")
        ):  # `Pump L` has no unit.
            return name, unit
    return None


def names_time(name: str) -> bool:
    words = re.sub(r"[\W_]+", " ", folded(name)).strip()
    return bool(_TIME_WORDS.fullmatch(words)) or (len(words) > 2 and bool(time_unit_named(words)))


def only_unit(cell: str) -> str | None:
    """The unit in a cell of a row of units, or None if the cell is something else."""
    text = plain(cell)
    if _BRACKETS.fullmatch(text):
        return cell.strip()[1:-1].strip()
    return (
        cell if text == "-" or is_common_unit(text) or (len(text) < 9 and is_unit(text)) else None
    )
