"""Budgets in the plant's own time, which is what they would cost on a real one."""

from collections.abc import Mapping
from typing import Any

from water_envs.data.tables.samples import duration_text
from water_envs.durations import DAY, WEEK

YEAR = 365.25 * DAY  # s


def plant_time(seconds: float) -> str:
    """A length of time in the unit that suits it, such as "228 years" or "4 weeks"."""
    if seconds < WEEK:
        return duration_text(seconds)
    count, unit = (seconds / YEAR, "year") if seconds >= 2 * YEAR else (seconds / WEEK, "week")
    number = f"{count:,.0f}" if count >= 10 else f"{count:.2g}"
    return f"{number} {unit}{'s' * (number != '1')}"


def budget_text(budget: Mapping[str, Any]) -> str:
    """Those of `simulator_steps`, `plant_seconds` and `cpu_seconds` that are known, in words."""
    parts = []
    if steps := budget.get("simulator_steps"):
        time = plant_time(budget["plant_seconds"])
        parts.append(f"{steps:,.0f} simulator steps ({time} of plant time)")
    if seconds := budget.get("cpu_seconds"):
        parts.append(f"{seconds:,g} s of CPU")
    return ", ".join(parts)
