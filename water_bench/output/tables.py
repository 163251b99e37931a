"""Tables of results, and how their cells are written."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress, starmap
from typing import Any

import rich.table
from rich import box
from rich.cells import cell_len
from rich.console import Console

WIDE = 200
_LONGEST_WHOLE_NAME = 20
"""A first cell with more characters is folded where nothing else makes a table fit."""
PLAIN: dict[str, Any] = {"markup": False, "highlight": False, "emoji": False}
"""The settings of a console that prints users' text as it is."""
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", "~": "&#126;", "{": "&#123;", "$": "&#36;"})
LATEX_NOTE = "% Tables to \\input. They need the packages booktabs and graphicx."
_LONGEST_LATEX_CELL = 60
"""A column with more characters than this is set as paragraphs."""
_LATEX = str.maketrans({
    **{sign: "\\" + sign for sign in "#$%&_{}"},
    **{sign: "{" + sign + "}" for sign in "[*"},  # A line's end would take these for its options.
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}",
})  # fmt: skip


class Figures(str):
    """Numbers that are written out already, which a table aligns as numbers and never folds."""


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def records(self) -> list[dict[str, Any]]:
        return [dict(zip(self.header, row, strict=True)) for row in self.rows]

    def without_blank_columns(self, keep: int = 1) -> "Table":
        """The table less any column in which no row has a value, but for the first `keep`."""
        used = [i < keep or any(cell(r[i]) for r in self.rows) for i in range(len(self.header))]
        header, *rows = (list(compress(line, used)) for line in (self.header, *self.rows))
        return Table(self.title, header, rows)

    def markdown(self) -> str:
        def line(cells: Iterable[object]) -> str:
            return "| " + " | ".join(_escaped(cell(value)) for value in cells) + " |"

        rule = "|" + "|".join("---:" if n else "---" for n in self.numeric_columns()) + "|"
        heading = f"### {_escaped(self.title)}"
        return "\n".join([heading, "", line(self.header), rule, *map(line, self.rows)])

    def latex(self) -> str:
        """The table as a LaTeX float, which shrinks to the width of the text if it must."""

        def line(cells: Iterable[object]) -> str:
            return " & ".join(_in_latex(cell(value)) for value in cells) + r" \\"

        def column(i: int, numeric: bool) -> str:
            is_prose = any(len(cell(row[i])) > _LONGEST_LATEX_CELL for row in self.rows)
            return "r" if numeric else r"p{0.7\linewidth}" if is_prose else "l"

        columns = "".join(starmap(column, enumerate(self.numeric_columns())))
        return "\n".join([
            r"\begin{table}[!htbp]\centering",
            rf"\caption{{{_in_latex(self.title)}}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{columns}}}\toprule",
            line(self.header) + r" \midrule",
            *map(line, self.rows),
            r"\bottomrule\end{tabular}}",
            r"\end{table}",
        ])  # fmt: skip

    def text(self, width: int = WIDE) -> str:
        screen = Console(file=io.StringIO(), width=width, **PLAIN)
        with screen.capture() as captured:
            self.print(screen)
        return captured.get()

    def print(self, screen: Console) -> None:
        """Print the table. On a narrow screen text folds, but never a number or a short name."""
        numeric = self.numeric_columns()
        body = [[cell(value) for value in row] for row in self.rows]

        def widths(fold: bool) -> list[int]:
            least = []
            for i, heading in enumerate(self.header):
                whole = [row[i] for row in body if numeric[i] or i == 0 or not fold]
                words = [word for row in body for word in row[i].split()]
                texts = [*whole, *words, *heading.split(), heading * (not fold)]
                least.append(max(map(cell_len, texts)))
            return least

        folded = sum(widths(fold=False)) + 2 * len(numeric) > screen.width
        least = widths(folded)
        room = screen.width - sum(least[1:]) - len(least[1:])
        least[0] = min(least[0], max(room, _LONGEST_WHOLE_NAME))
        screen.width = max(screen.width, sum(least) + len(least) - 1)
        drawn = rich.table.Table(
            box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, int(not folded), 0, 0)
        )
        for i, heading in enumerate(self.header):
            fixed = least[i] if numeric[i] or i == 0 or not folded else None
            justify: Any = "right" if numeric[i] else "left"
            drawn.add_column(heading, justify=justify, overflow="fold", width=fixed)
        for row in body:
            drawn.add_row(*row)
        screen.print(f"{self.title}\n", soft_wrap=True)
        screen.print(drawn)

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
    """A table as CSV. Text that a spreadsheet would take for a formula gets a quote in front."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in (header, *rows))
    return text.getvalue()


def markdown_document(parts: Iterable[Table | str | None]) -> str:
    """Tables and paragraphs, less any that are empty."""
    shown = (part for part in parts if part and (isinstance(part, str) or part.rows))
    texts = (markdown_paragraph(p) if isinstance(p, str) else p.markdown() for p in shown)
    return "\n\n".join(texts) + "\n"


def markdown_paragraph(text: str) -> str:
    """Text that Markdown shows as it is, even if it begins like a list or a quotation."""
    return re.sub(r"^(\d*)([-+>.)=])", lambda m: f"{m[1]}&#{ord(m[2])};", _escaped(text).lstrip())


def _escaped(text: str) -> str:
    """Text that Markdown shows as it is, within a line."""
    line = re.sub(r"[|\[*_`#\\]", r"\\\g<0>", " ".join(text.splitlines()))
    return line.translate(_ENTITIES)


def _in_latex(text: str) -> str:
    """Text that LaTeX shows as it is, but for a hyphen that is a minus sign."""
    plain = " ".join(text.splitlines()).translate(_LATEX).replace("--", "-{}-")
    return re.sub(r"(?<!\S)-(?=\d)", "$-$", plain)


def _inert(value: object) -> object:
    if not isinstance(value, str):
        return value
    # The writer quotes a line feed, but not a lone carriage return, which would end the row.
    text = re.sub(r"\r\n?", "\n", value)
    return f"'{text}" if re.match(r"\s*[-=+@]|[\t\n]", text) else text
