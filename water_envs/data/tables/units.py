"""Units as people write them in headers, and conversion between them."""

import functools
import re
from typing import Any

from water_envs.data.tables.text import plain
from water_envs.durations import DAY, HOUR, MINUTE, WEEK
from water_envs.errors import InputError, MissingExtraError
from water_envs.plant.signals import Array

_SECONDS = {"ms": 1e-3, "s": 1.0, "min": MINUTE, "h": HOUR, "d": DAY, "week": WEEK}
_TIME_SPELLINGS = {
    "ms": "ms msec millisecond milliseconds",
    "s": "s sec secs second seconds sek sekunden",
    "min": "min mins minute minutes minuten",
    "h": "h hr hrs hour hours std stunden",
    "d": "d day days tage",
    "week": "wk week weeks",
}
_TIME_UNITS = {word: unit for unit, words in _TIME_SPELLINGS.items() for word in words.split()}

# Spellings that pint lacks or would misread, in lower case. Gallons are US gallons.
_WORDS = {
    **_TIME_UNITS,
    **dict.fromkeys(["l", "lt", "ltr", "litre", "litres", "liter", "liters"], "L"),
    **dict.fromkeys(["m3", "cum", "cbm", "mc"], "(m**3)"),
    **dict.fromkeys(["gal", "gals", "usgal", "gallons"], "gallon"),
    **dict.fromkeys(["gpm", "usgpm"], "(gallon/min)"),
    **dict.fromkeys(["t", "tonnes"], "tonne"),
    **dict.fromkeys(["lb", "lbs"], "lb"),
    **dict.fromkeys(["metres", "meters"], "m"),
    **{"feet": "ft", "inches": "inch", "°c": "degC", "°f": "degF", "mbar": "mbar", "hpa": "hPa"},
    **{"gph": "(gallon/h)", "gpd": "(gallon/d)", "mgd": "(Mgallon/d)", "mgal": "Mgallon"},
    **{"igpm": "(imperial_gallon/min)", "imgd": "(Mimperial_gallon/d)", "mld": "(ML/d)"},
    **{"lps": "(L/s)", "lpm": "(L/min)", "lph": "(L/h)", "cfs": "(ft**3/s)", "cfm": "(ft**3/min)"},
    **{"cms": "(m**3/s)", "cumecs": "(m**3/s)", "cmh": "(m**3/h)", "cmd": "(m**3/d)"},
    **{"ft3": "(ft**3)", "dm3": "L", "cm3": "mL", "kl": "kL", "m2": "(m**2)", "cm2": "(cm**2)"},
    **{"kwh": "kWh", "mwh": "MWh", "gwh": "GWh", "wh": "Wh", "kw": "kW", "kg": "kg", "g": "g"},
    **{"ppm": "ppm", "psi": "psi", "psig": "psi", "bar": "bar", "kpa": "kPa", "cm": "cm", "m": "m"},
    **{"mm": "mm", "ft": "ft", "mg": "mg", "ml": "mL", "μs": "uS", "us": "uS", "μg": "ug"},
    **{"ug": "ug", "%": "%", "money": "money", "centimoney": "centimoney"},
}
_CURRENCIES = r"[a-z]{0,2}\$|[€£¥]|eur(?:os?)?|usd|gbp|chf|aud|cad|nzd|dkk|nok|sek|pln|czk|jpy|cny"
# An amount in each interval, as in `m3/15 min`.
_PER_INTERVAL = re.compile(
    r"(?:/|[\s_]per[\s_])\s*\(?([1-9]\d{0,3})[ _-]?([a-z]+)\.?\)?$", re.IGNORECASE
)
_REWRITES = (
    # What a mass is a mass of does not change the unit.
    (r"[\s_.·-]*co_?[2?][\s_-]*(?:eq?(?:uiv\w*)?\b\.?)?", ""),
    (r"(?<=g)[\s_-]*(?:(?:NH4|NO3|NOx)?[\s_-]*N|COD|O2|Cl2)\s*(?=/)", ""),
    (r"[\s_]+per[\s_]+|\s*/\s*", "/"),
    # No exchange rate is applied: a bill is in the currency of its prices.
    (rf"^(?:{_CURRENCIES})(?=/[kmg]?wh)", "money"),
    (r"^(?:€|eur|euro|us)? ?(?:¢|c€|ct?|cents?|p|pence|[øöo]re)(?=/[kmg]?wh)", "centimoney"),
    (r"(?:\^|\*\*)(?=-?\d)", ""),
    (r"\bus\s+(?=g)", ""),
    (r"\bcubic\s+met(?:re|er)s?", "m3"),
    (r"\b(?:cubic\s+|cu\.?\s*)f(?:ee|oo)?t", "ft3"),
    (r"^deg(?:rees?)? ?(?=[cf]$)", "°"),
    (r"\b(?:millions?(?: of)? gal(?:lons)?)", "mgal"),
    (r"[\s.·*]+([^\W\d]+)-(?:1|(\d))", r"/\1\2"),
)


def time_unit_named(text: str | None) -> str | None:
    """Our name for a unit of time, or None if the text is not one."""
    return _TIME_UNITS.get((text or "").strip(" .").lower())


def seconds_in(unit: str) -> float:
    if (name := time_unit_named(unit)) is None:
        raise InputError(f"{unit!r} is not a unit of time. Give time_unit as s, min, h or d.")
    return _SECONDS[name]


def duration(given: str | float, bare_unit: str, option: str = "max_gap") -> float:
    """The seconds in an option such as "90 min", or in a number of `bare_unit`."""
    match = re.fullmatch(r"(inf|\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)\s*([a-zA-Z]*)", str(given))
    if match is None or time_unit_named(match[2] or bare_unit) is None:
        raise InputError(f"{option}={given!r} is not a duration. Write it as '30 min' or '6 h'.")
    return float(match[1]) * seconds_in(match[2] or bare_unit)


def convert(values: Array, unit: str, target: str) -> Array:
    """Values in `unit`, in the `target` unit."""
    if same_unit(unit, target):
        return values
    if not converts(unit, target):
        remedy = f"Check column, or give unit (unit={target} takes the numbers as they are)"
        if converts(f"{unit}/h", target):
            remedy = f"If it is the amount in each interval, give that, as in unit={unit}/15min"
        raise InputError(f"its unit, {unit!r}, cannot be converted to {target}. {remedy}.")
    if _expression(unit) != _expression(target):
        values = _registry().Quantity(values, _parsed(unit)).m_as(_parsed(target))
    return values * _per_interval(target)[1] / _per_interval(unit)[1]


def same_unit(unit: str, other: str) -> bool:
    return (_expression(unit), _per_interval(unit)[1]) == (
        _expression(other),
        _per_interval(other)[1],
    )


def _per_interval(unit: str) -> tuple[str, int]:
    """`m3/15 min` as `m3/min` and 15."""
    text = plain(unit)
    match = _PER_INTERVAL.search(text)
    if match and (time := time_unit_named("min" if match[2] == "m" else match[2])):
        return f"{text[: match.start()]}/{time}", int(match[1])
    return text, 1


def converts(unit: str, target: str) -> bool:
    """Whether the two units measure the same kind of quantity."""
    if same_unit(unit, target):
        return True
    given, wanted = _parsed(unit), _parsed(target)
    return (
        given is not None and wanted is not None and given.dimensionality == wanted.dimensionality
    )


def is_unit(text: str) -> bool:
    return is_common_unit(text) or (len(text) < 16 and _parsed(text) is not None)


def is_common_unit(text: str) -> bool:
    """Whether text is a unit that water engineers use, and so not part of a name."""
    words = _spelled_out(text[:60]).lower().split("/")
    return len(words) < 4 and all(word in _WORDS for word in words)


def _spelled_out(unit: str) -> str:
    """A unit as words and slashes, with each power as a digit after its word."""
    text = _per_interval(unit)[0]
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text, flags=re.IGNORECASE)
    return text


@functools.lru_cache(maxsize=256)
def _expression(unit: str) -> str:
    """A unit in pint's syntax."""
    text = _spelled_out(unit)
    if text in ("-", "1", ""):
        return "dimensionless"
    per_day = text.lower().endswith(("/d", "/day"))

    def spelled(match: re.Match[str]) -> str:
        word = match[0].lower()
        if word == "ml":  # Waterworks write megalitres a day in any case.
            return "ML" if match[0][0] == "M" or (per_day and match[0] == "ml") else "mL"
        if word == "mg":
            return "Mgallon" if per_day and match[0] == "MG" else "mg"
        if word in ("ms", "s") and text.lower().endswith(("/cm", "/m")):
            return word[:-1] + "S"  # Siemens.
        return _WORDS.get(word) or re.sub(r"(?<=\D)([23])$", r"**\1", match[0])

    return re.sub(r"[^\W\d]+\d?", spelled, text)


@functools.lru_cache(maxsize=256)
def _parsed(unit: str) -> Any:
    expression = _expression(unit)
    # pint evaluates arithmetic, so it is shown only short products and quotients of words.
    if len(unit) > 40 or not re.fullmatch(r"(?:[^\W\d]|[ /()°%·]|\*\*\d(?!\*))+", expression):
        return None
    registry = _registry()
    try:
        return registry.parse_units(expression)
    except Exception:  # pint's parser lets through whatever its tokenizer raises.
        return None


@functools.cache
def _registry() -> Any:
    try:
        import pint

        registry: Any = pint.UnitRegistry()
    except Exception as error:  # Old releases fail with a TypeError beside a new flexparser.
        raise MissingExtraError(
            f"Units need pint, which cannot be loaded ({error}). Run: pip install --upgrade pint"
        ) from error
    registry.define("money = [money]")
    return registry
