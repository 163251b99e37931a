"""The parts of the benchmark, each of which measures one plant, and how they are shown."""

import platform
from collections.abc import Sequence
from importlib.metadata import version

from speed import environments, policies, scans
from speed.timing import Figure
from water_bench.output.tables import Table
from water_bench.workers.machine import processor

PARTS = {
    "steps": environments.steps,
    "jax": scans.functional,
    "memory": environments.memory,
    "start": environments.start,
    "scaling": environments.scaling,
    "mpc": policies.mpc,
    "tuned-mpc": policies.tuned_mpc,
    "agents": policies.shipped_agents,
    "classical": policies.classical,
}


def table(title: str, figures: Sequence[Figure]) -> Table:
    def target(figure: Figure) -> str:
        if figure.met is None:
            return ""
        bound = f"≥ {figure.at_least:.3g}" if figure.at_least else f"≤ {figure.at_most:g}"
        return bound if figure.met else f"{bound}: MISSED"

    rows = [
        [f.subject, f.what, f.ours, f.yardstick, float(f"{f.ratio:.3g}"), target(f)]
        for f in figures
    ]
    return Table(title, ["", "what", "measured", "yardstick", "ratio", "target"], rows)


def machine() -> str:
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("gymnasium", "numpy", "casadi", "llvmlite", "jax")
    )
    return f"{processor()}, {platform.system()}, Python {platform.python_version()}, {libraries}"
