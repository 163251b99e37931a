"""One open project of the EPANET toolkit, and the toolkit's codes that we use."""

import contextlib
import locale
import os
import re
import tempfile
import weakref
from enum import IntEnum
from pathlib import Path
from typing import Any

from water_envs.errors import InputError, MissingExtraError, import_extra

FIRST_ERROR = 100
"""Lower codes are warnings."""
_PLATFORMS = "EPANET comes only for Linux and Windows on x86-64, and for macOS 15 or later."
_MOST_FAULTS_SHOWN = 3


class Count(IntEnum):
    NODES, LINKS, PATTERNS, CONTROLS, RULES = 0, 2, 3, 5, 6


class NodeKind(IntEnum):
    JUNCTION, RESERVOIR, TANK = 0, 1, 2


class LinkKind(IntEnum):
    CHECK_VALVE, PIPE, PUMP, GENERAL_VALVE = 0, 1, 2, 8


class NodeValue(IntEnum):
    ELEVATION, PATTERN, LEVEL, INFLOW, HEAD, DIAMETER = 0, 2, 8, 9, 10, 17
    VOLUME_CURVE, MIN_LEVEL, MAX_LEVEL, VOLUME, MAX_VOLUME = 19, 20, 21, 24, 25


class LinkValue(IntEnum):
    LENGTH, STATUS, SETTING, POWER, SPEED_PATTERN = 1, 11, 12, 13, 15
    STATE, RATED_POWER, PRICE, PRICE_PATTERN = 16, 18, 21, 22


class Time(IntEnum):
    DURATION, HYDRAULIC_STEP, PATTERN_STEP, PATTERN_START, REPORT_STEP = 0, 1, 3, 4, 5
    START_CLOCK, NOW = 10, 11


class Option(IntEnum):
    DEMAND_MULTIPLIER, PRICE, PRICE_PATTERN, DEMAND_CHARGE = 4, 9, 10, 11
    EXTRA_TRIALS, DEFAULT_PATTERN = 14, 23


class Project:
    """A network that is open in EPANET, until this object is dropped. It leaves no file behind.

    `project("getcount", Count.NODES)` calls `EN_getcount`, and raises if it fails. Loops that must
    be quick call `toolkit` with `handle` themselves.
    """

    def __init__(self, text: str) -> None:
        try:
            self.toolkit: Any = import_extra("epanet", "networks")
        except MissingExtraError as error:
            raise MissingExtraError(f"{error} ({_PLATFORMS})") from error
        with tempfile.TemporaryDirectory(prefix="water-envs-") as scratch:
            source, report = Path(scratch, "network.inp"), Path(scratch, "report.txt")
            source.write_text(text + "\n", encoding="utf-8")
            if self._open(source, os.devnull) >= FIRST_ERROR:
                self._close()
                code = self._open(source, str(report))  # Only the report says what is wrong.
                self._close()
                faults = _faults(report.read_text("utf-8", "replace"), text)
                raise InputError(f"EPANET refuses it: {faults or f'error {code}.'}")
        self("setreport", "MESSAGES NO")

    def __call__(self, function: str, *arguments: Any) -> Any:
        code, *results = getattr(self.toolkit, f"EN_{function}")(self.handle, *arguments)
        if code >= FIRST_ERROR:
            raise InputError(f"EPANET cannot use this network: {function} gave error {code}.")
        return results[0] if len(results) == 1 else results

    def numbered(self, what: Count) -> range:
        """The toolkit's indices of all the nodes, say."""
        return range(1, self("getcount", what) + 1)

    def _open(self, source: Path, report: str) -> int:
        # A new project makes scratch files in the working directory, and takes up the user's
        # locale, in which a decimal point may not be one.
        numbers = locale.setlocale(locale.LC_NUMERIC)
        with contextlib.chdir(source.parent):
            self.handle = self.toolkit.EN_createproject()[1]
        self._close = weakref.finalize(self, _close, self.toolkit, self.handle)
        locale.setlocale(locale.LC_NUMERIC, "C")
        try:
            (code,) = self.toolkit.EN_open(self.handle, str(source), report, "")
        finally:
            locale.setlocale(locale.LC_NUMERIC, numbers)
        return int(code if code >= FIRST_ERROR else self.toolkit.EN_openH(self.handle)[0])


def _close(toolkit: Any, handle: int) -> None:
    toolkit.EN_closeH(handle)
    toolkit.EN_close(handle)
    toolkit.EN_deleteproject(handle)


def _faults(report: str, text: str) -> str:
    """The report's first errors, each with the number of any line that it quotes."""
    numbers = {line: number for number, line in enumerate(text.split("\n"), start=1) if line}
    lines = [line.strip() for line in report.splitlines()]
    faults = []
    for line, following in zip(lines, [*lines[1:], ""], strict=True):
        if (error := re.match(r"(?:Input )?Error (\d+): (.*)", line)) and error[1] != "200":
            cause = " ".join(error[2].replace("following line of ", "").split()).rstrip(":.")
            if following in numbers:
                cause = f"in line {numbers[following]}, {following!r:.100}, {cause}"
            faults.append(cause)
    more = len(faults) - _MOST_FAULTS_SHOWN
    shown = [*faults[:_MOST_FAULTS_SHOWN], *([f"and {more:,} more"] if more > 0 else [])]
    return "; ".join(shown) + "." if shown else ""
