import ctypes
import itertools
import math
import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

from water_bench.service.c_export.c_source import c_files

STRICT = ("-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-Wno-unused-parameter")


@pytest.fixture
def cc():
    if shutil.which("cc") is None:
        pytest.skip("there is no C compiler")
    return lambda folder, *arguments: subprocess.run(
        ["cc", *STRICT, *arguments, "-lm"], cwd=folder, check=True
    )


@pytest.fixture
def compiled(cc, tmp_path):
    """Export and compile a policy, and drive it through the structures that its header declares."""

    numbers = itertools.count()

    def build(env, policy, *flags):
        files = c_files(env, policy)
        for name, text in files.items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        built = tmp_path / f"law_{next(numbers)}.so"  # A library of one name is loaded only once.
        cc(tmp_path, *flags, "-shared", "-fPIC", "-o", built, "controller.c", "controller_law.c")
        library, plant = ctypes.CDLL(str(built)), env.unwrapped.plant
        header = files["controller.h"].split("} controller_readings")[0]
        names = []
        for line in header.splitlines():
            if line.startswith("    double "):
                name, _, size = line.split()[1].rstrip("];").partition("[")
                names += [f"{name}_{i}" for i in range(int(size))] if size else [name]
        memory, actions = np.zeros(10_000), np.zeros(len(plant.actions))

        def start(position, handover=0):
            position = np.array(position, float)
            return library.controller_start(memory.ctypes, position.ctypes, handover)

        def step(observed):
            readings = np.array([observed.get(name, math.nan) for name in names], float)
            return library.controller_step(memory.ctypes, readings.ctypes, actions.ctypes)

        return SimpleNamespace(start=start, step=step, actions=actions, memory=memory, names=names)

    return build
