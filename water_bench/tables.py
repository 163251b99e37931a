"""Tables of results, and how their cells are written."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any


class Figures(str):
    """Numbers that are written out already, which a table aligns as numbers and never folds."""


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def records(self) -> list[dict[str, Any]]:
        return [dict(zip(self.header, row, strict=True)) for row in self.rows]

    def markdown(self) -> str:
        def line(cells: Iterable[object]) -> str:
            return "| " + " | ".join(self.escaped(cell(value)) for value in cells) + " |"

        rule = "|" + "|".join("---:" if n else "---" for n in self.numeric_columns()) + "|"
        return "\n".join([f"### {self.title}", "", line(self.header), rule, *map(line, self.rows)])

    @staticmethod
    def escaped(text: str) -> str:
        """Text that Markdown shows as it is."""
        return re.sub(r"[|\[*`\\]", r"\\\g<0>", text).replace("<", "&lt;").replace("\n", " ")

    def numeric_columns(self) -> list[bool]:
        return [
            any(isinstance(row[column], int | float | Figures) for row in self.rows)
            for column in range(len(self.header))
        ]


def cell(value: object) -> str:
    """A value as a table shows it: numbers to four figures, or whole from 1,000."""
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Text that a spreadsheet would take for a formula gets a quote in front."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [f"'{v}" if isinstance(v, str) and v.startswith(tuple("=+-@\t\r")) else v for v in row]
        for row in (header, *rows)
    )
    return text.getvalue()
