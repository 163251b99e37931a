"""Running a program in a new Python, to measure all that it costs."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

TOOLS = Path(__file__).parents[1]
_REPORT = """
import os, pathlib, time
print(time.process_time() + sum(os.times()[2:4]))
status = pathlib.Path("/proc/self/status")
print(status.read_text().partition("VmHWM:")[2].split()[0] if status.exists() else "nan")
"""


class Run(NamedTuple):
    printed: list[str]
    seconds: float
    """CPU time, with that of the processes which it started."""
    megabytes: float
    """The peak of its memory. It is known on Linux only."""


def python(program: str, source: Path = TOOLS.parent) -> Run:
    """Run a program in an empty folder, on the packages in `source`."""
    path = os.pathsep.join(map(str, (source.resolve(), TOOLS)))
    with TemporaryDirectory() as folder:
        *printed, seconds, kilobytes = subprocess.check_output(
            [sys.executable, "-c", program + _REPORT],
            cwd=folder,
            env={**os.environ, "PYTHONPATH": path},
            text=True,
        ).splitlines()
    return Run(printed, float(seconds), float(kilobytes) * 1024 / 1e6)
