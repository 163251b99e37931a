"""Splitting a column's label into a name and a unit."""

import re

from water_envs.data.tables.text import plain, words
from water_envs.data.tables.units import converts, is_common_unit, is_unit, time_unit_named

_BRACKETS = re.compile(r"\s*[(\[{]([^()\[\]{}]*)[)\]}]")
_TIME_WORDS = re.compile(
    r"(?:elapsed|sample|sim\w*|run|local|utc)? ?(?:t|ts|time|date ?(?:and )?time|time ?stamp|date"
    r"|elapsed|epoch|unix ?time|zeit|zeitstempel|datum|temps|tempo|tiempo|fecha|tijd)"
    r"(?: (?:utc|gmt)[\d ]*)?"
)
# In brackets: a serial number, a tag, a statistic or a few words.
_REMARK = re.compile(
    r"(?![hms]+:[hms]).*[:#=].*|(?:[^\W\d]+[ _-])*[^\W\d]*\d{1,3}|[A-Z]+[ _-]?\d+[A-Z]?"
    r"|(?i:avg|raw|max|sum|out|pv|sp)|[A-Z]{5,}"
    r"|(?:[^\W\d]{1,3} )?[^\W\d][a-zà-ÿ]{3,}(?:[ -][^\W\d]+)*"
)
# After a name, these are as often a tag's letters, or short for upstream, cumulative or command.
_DOUBTFUL = re.compile(r"[A-Z][A-Z\d]?(?:_[A-Z][A-Z\d]?)*|(?i:us|lt|mc|cum)|cmd")
_QUANTITIES = {"m": "level|depth|stage|height|head|elev|rain|precip", "m3": "vol"}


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
    label = re.sub(r"\s*\([^()]*S/N[^()]*\)", "", label)  # A serial number is no part of a name.
    brackets = list(_BRACKETS.finditer(label))[-5:]

    def without(match: re.Match[str]) -> tuple[str, str | None]:
        unit = match[1].strip()
        remark = _REMARK.fullmatch(unit) and not any(map(_measures, re.split("[ -]", unit)))
        return (
            label[: match.start()] + label[match.end() :]
        ).strip(), None if remark else unit or None

    for match in reversed(brackets):
        if is_common_unit(match[1]):
            return without(match)
    head = label[: brackets[0].start()] if brackets else label
    if found := _unbracketed(head):
        return (found[0] + label[len(head) :]).strip(), found[1]
    if len(brackets) > 1 and (known := [match for match in brackets if is_unit(match[1])]):
        return without(known[-1])
    return without(brackets[-1]) if brackets else (label, None)


def _measures(word: str) -> bool:
    """Whether a word in brackets may belong to a unit, which must then be converted or refused."""
    factor = re.fullmatch(r"[x×]?10+\d|thousands?|millions?", word, re.IGNORECASE)
    return bool(factor) or (len(word) > 1 and not word.isdecimal() and is_unit(word))


def _unbracketed(label: str) -> tuple[str, str] | None:
    if time_unit_named(label) and len(label) > 2:
        return label, label
    if re.search(r"/|^(gpm|mgd|lps|cfs)$", label, re.IGNORECASE) and is_common_unit(label):
        return label, label
    for cut in re.compile(r"[\s_,:-]+(?:in[\s_]+|/\s*)?|/").finditer(label, len(label) - 40):
        name, tail = label[: cut.start()], label[cut.end() :]
        unit = re.sub(r"_per_|_", "/", re.sub(r"_(?=co2)", "", tail, flags=re.IGNORECASE))
        unit = re.sub(r"^(m[3³]|ml(?=d))p?(s|min|h|hr|d|day)$", r"\1/\2", unit, flags=re.IGNORECASE)
        if not name or not is_common_unit(unit):
            continue
        if time_unit_named(unit):
            fits = names_time(name)
        elif _DOUBTFUL.fullmatch(tail):
            fits = ("/" in unit and converts(unit, "L/s")) or any(
                re.search(named, name, re.IGNORECASE) and converts(unit, measure)
                for measure, named in _QUANTITIES.items()
            )
        else:
            fits = len(unit) > 1 or (unit == "m" and cut[0] in ("_", ", ", " in "))
        if fits:
            return name, unit
    return None


def names_time(name: str) -> bool:
    """Whether a column's name says that it holds times."""
    name = words(name)
    return bool(_TIME_WORDS.fullmatch(name)) or (len(name) > 2 and bool(time_unit_named(name)))


def only_unit(cell: str) -> str | None:
    """The unit in a cell of a row of units, or None if the cell is something else."""
    text = plain(cell)
    if _BRACKETS.fullmatch(text):
        return cell.strip()[1:-1].strip()
    # What follows a known unit and a slash is part of it, to be converted or else refused.
    known = text == "-" or is_common_unit(text) or is_common_unit(text.partition("/")[0])
    return cell if known or (len(text) < 9 and is_unit(text)) else None
