"""Cost against the true value of a parameter, of which controllers are not told."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

from water_bench.leaderboard.records import REFERENCE, Board, Comparison, Row
from water_bench.leaderboard.report import wording
from water_bench.leaderboard.report.remarks import failures
from water_bench.leaderboard.report.tables import episodes_of
from water_bench.output.files import json_text, write_together
from water_bench.output.tables import Table, csv_text, markdown_paragraph
from water_bench.scoring.evaluation import remarks_on
from water_bench.scoring.policy_names import offered, resolve_entry
from water_bench.scoring.setting import Setting
from water_envs import InputError
from water_envs.errors import refuse_unknown

FORMAT = 1
FILES = ("sweep.json", "sweep.csv", "sweep.md", "sweep.png")
_OF_A_ROW = ("mean_cost", "cost_interval", "violation", "interventions", "costs", "error")
_COMPARED = ("verdict", "percent", "typical_percent", "share_won")


@dataclass(frozen=True)
class Sweep:
    """A board for each value. `nominal` is the value that the controllers were told."""

    scenario: str
    parameter: str
    unit: str
    nominal: float
    values: Sequence[float]
    policies: Sequence[str]
    boards: Sequence[Board]
    general_remarks: Sequence[str]

    @property
    def title(self) -> str:
        return f"{self.boards[0].env}, {self.scenario}: mean cost of {episodes_of(self.boards[0])}"

    @property
    def label(self) -> str:
        return f"true {self.parameter}" + ("" if self.unit in ("", "-") else f" ({self.unit})")

    def rows(self, policy: str) -> list[Row]:
        return [next(row for row in board.rows if row.policy == policy) for board in self.boards]

    @property
    def reference(self) -> str:
        """The policy with which the others are compared, at every value."""
        return REFERENCE if REFERENCE in self.policies else self.policies[0]

    def comparisons(self, policy: str) -> list[Comparison | None]:
        return [board.compare(policy, self.reference) for board in self.boards]

    def tables(self) -> list[Table]:
        return [table for table in (self._costs(), self._verdicts()) if table.rows]

    def _verdicts(self) -> Table:
        rows = [
            [policy, value, *wording.cells(comparison)]
            for policy in self.policies
            for value, comparison in zip(self.values, self.comparisons(policy), strict=True)
            if comparison is not None
        ]
        header = ["policy", self.label, "mean cost", *wording.HEADINGS]
        return Table(f"Against {self.reference}", header, rows)

    def _costs(self) -> Table:
        columns = [
            ["failed" if row.error else row.mean_cost for row in self.rows(policy)]
            for policy in self.policies
        ]
        rows = list(zip(self.values, *columns, strict=True))
        return Table(self.title, [self.label, *self.policies], rows)

    def remarks(self) -> list[str]:
        said = [
            f"Controllers were told that {self.parameter} is {self.nominal:g}.",
            *self.general_remarks,
            *self.boards[0].schedule.remarks,
            *dict.fromkeys(warning for board in self.boards for warning in board.warnings),
        ]
        compared = (each for policy in self.policies for each in self.comparisons(policy))
        said += dict.fromkeys(each.too_few for each in compared if each and each.too_few)
        if several := [p for p in self.policies if any(r.costs[1:] for r in self.rows(p))]:
            said.append(f"Means over all training seeds: {', '.join(several)}.")
        for value, board in zip(self.values, self.boards, strict=True):
            said += [f"At {value:g}: {text}" for text in (*board.oracle_remarks, *failures(board))]
        return said

    def as_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "env": self.boards[0].env,
            "scenario": self.scenario,
            "parameter": self.parameter,
            "unit": self.unit,
            "nominal": self.nominal,
            "values": list(self.values),
            "seeds": list(self.boards[0].seeds),
            "reference": self.reference,
            "rows": [
                {"policy": policy, "value": value}
                | {name: getattr(row, name) for name in _OF_A_ROW}
                | {"comparison": comparison and asdict(comparison)}
                for policy, value, row, comparison in self._points()
            ],
            "remarks": self.remarks(),
        }

    def _points(self) -> Iterator[tuple[str, float, Row, Comparison | None]]:
        for policy in self.policies:
            points = zip(self.values, self.rows(policy), self.comparisons(policy), strict=True)
            yield from ((policy, *point) for point in points)

    def write(self, folder: Path) -> None:
        from water_bench.leaderboard.report.charts import cost_against_parameter
        from water_bench.output.figures import png

        header = ["policy", "value", "mean_cost", "cost_low", "cost_high", "violation", *_COMPARED]
        lines = (
            [policy, value, row.mean_cost, *(row.cost_interval or (None, None)), row.violation]
            + [getattr(comparison, name, None) for name in _COMPARED]
            for policy, value, row, comparison in self._points()
        )
        shown = (table.markdown() for table in self.tables())
        markdown = "\n\n".join([*shown, *map(markdown_paragraph, self.remarks())])
        curves = {policy: self.rows(policy) for policy in self.policies}
        figure = cost_against_parameter(self.title, self.label, self.values, self.nominal, curves)
        contents = json_text(self.as_json()), csv_text(header, lines), markdown + "\n", png(figure)
        write_together(folder, dict(zip(FILES, contents, strict=True)))


def sweep(
    setting: Setting,
    policies: Sequence[str],
    parameter: str,
    values: Sequence[float],
    run: Callable[..., list[Board]],
) -> Sweep:
    """Rank the policies at each value. `run` is `compute`, with its other arguments bound."""
    setting = setting.for_trying()
    env = setting.make()
    task, policies = env.unwrapped.task, list(dict.fromkeys(policies))
    declared = {field.name: field for field in fields(task.plant.parameters)}
    refuse_unknown("parameter", [parameter], declared)
    others = dict(setting.randomise or {})
    if parameter in others:
        raise InputError(f"{parameter} is both swept and randomised. Leave out one of the two.")
    entries = {policy: resolve_entry(policy, env) for policy in policies}
    ours = [policy for policy in policies if policy in offered(env)]
    boards = run(
        [replace(setting, randomise={**others, parameter: (value, value)}) for value in values],
        against=ours,
        own={
            policy: [entry.policy for entry in entries[policy].training_seeds(env)]
            for policy in policies
            if policy not in ours
        },
    )
    unit = declared[parameter].metadata.get("unit", "")
    nominal = getattr(task.plant.parameters, parameter)
    return Sweep(
        task.scenario_name, parameter, unit, nominal, values, policies, boards, remarks_on(env)
    )
