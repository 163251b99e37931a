"""Measure the suite's speed on one core, each figure in turns with its yardstick.

python tools/benchmark.py [ENV ...] [--seconds S] [--only PART] [--peer NAME=PYTHON] [--json FILE]
"""

import os

for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"  # Before NumPy loads, and for the processes started here.

import argparse  # noqa: E402
from dataclasses import asdict  # noqa: E402

import water_envs  # noqa: E402
from speed.peers import peers  # noqa: E402
from speed.report import PARTS, machine, table  # noqa: E402
from water_envs.files import write_json  # noqa: E402


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("envs", nargs="*", default=water_envs.env_ids(), metavar="ENV")
    parser.add_argument("--seconds", type=float, default=1.0, help="least CPU time for a figure")
    parser.add_argument("--only", action="append", choices=[*PARTS, "peers"])
    parser.add_argument(
        "--peer",
        action="append",
        default=[],
        metavar="NAME=PYTHON",
        help="pcgym or target-gym, with the Python of an environment that has it installed",
    )
    parser.add_argument("--json", metavar="FILE", help="save the figures here too")
    arguments = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

    print(machine(), end="\n\n", flush=True)
    measured = []
    for name, part in PARTS.items():
        if name in (arguments.only or PARTS):
            figures = [f for env_id in arguments.envs for f in part(env_id, arguments.seconds)]
            print(table(name, figures).markdown(), end="\n\n", flush=True)
            measured += figures
    if arguments.peer:
        pairs = (peer.partition("=") for peer in arguments.peer)
        figures = [f for name, _, python in pairs for f in peers(name, python, arguments.seconds)]
        print(table("peers", figures).markdown(), end="\n\n")
        measured += figures
    missed = [figure for figure in measured if figure.met is False]
    print(f"{len(missed)} of {sum(f.met is not None for f in measured)} targets missed.")
    if arguments.json:
        content = {"format": 1, "machine": machine(), "figures": [*map(asdict, measured)]}
        write_json(arguments.json, content)


if __name__ == "__main__":
    main()
