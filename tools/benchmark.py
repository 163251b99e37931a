"""Measure the suite's speed on one core, each figure in turns with its yardstick.

python tools/benchmark.py [ENV ...] [--seconds S] [--only PART] [--peer NAME=PYTHON]
                          [--earlier FOLDER] [--json FILE]
"""

# ruff: noqa: E402

import os

for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"  # Before NumPy loads, and for the processes started here.

import argparse
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import water_envs
from speed import earlier, large
from speed.peers import lead_over_epyt_control, lead_over_target_gym, peers
from speed.report import PARTS, machine, table
from speed.timing import Figure
from water_envs.files import write_json

_AGAINST_EARLIER = ("earlier", "mppi", "ranking")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("envs", nargs="*", default=water_envs.env_ids(), metavar="ENV")
    parser.add_argument("--seconds", type=float, default=1.0, help="least CPU time for a figure")
    parser.add_argument(
        "--only", action="append", choices=[*PARTS, "large", *_AGAINST_EARLIER, "peers"]
    )
    parser.add_argument(
        "--peer",
        action="append",
        default=[],
        metavar="NAME=PYTHON",
        help="pcgym, target-gym, epyt-control or bsm2-python, with a Python that has it",
    )
    parser.add_argument("--earlier", type=Path, metavar="FOLDER", help="a copy of release 0.2.0")
    parser.add_argument("--json", metavar="FILE", help="save the figures here too")
    arguments = parser.parse_args()
    if arguments.earlier and not (arguments.earlier / "water_envs").is_dir():
        parser.error(f"{arguments.earlier} holds no water_envs. Give a copy of the source.")
    if not arguments.earlier and set(_AGAINST_EARLIER).intersection(arguments.only or ()):
        parser.error("That part compares with release 0.2.0. Give --earlier FOLDER.")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

    print(machine(), end="\n\n", flush=True)
    measured: list[Figure] = []

    def show(name: str, figures: Iterable[Figure]) -> None:
        if name == "peers" or name in (arguments.only or [name]):
            first = len(measured)
            for figure in figures:  # One at a time, since a later one may compare the earlier.
                measured.append(figure)
            print(table(name, measured[first:]).markdown(), end="\n\n", flush=True)

    def on_each_plant(part: Callable[..., Iterable[Figure]], *more: Any) -> Iterator[Figure]:
        for env_id in arguments.envs:
            yield from part(env_id, arguments.seconds, *more)

    def on_peers() -> Iterator[Figure]:
        for name, _, python in (peer.partition("=") for peer in arguments.peer):
            yield from peers(name, python, arguments.seconds)
        yield from lead_over_target_gym(list(measured))
        yield from lead_over_epyt_control(list(measured), arguments.seconds)

    for name, part in PARTS.items():
        show(name, on_each_plant(part))
    show("large", large.chain_of_tanks())
    if arguments.earlier:
        show("earlier", on_each_plant(earlier.environment, arguments.earlier))
        show("mppi", on_each_plant(earlier.mppi, arguments.earlier))
        show("ranking", earlier.ranking(arguments.earlier))
    if arguments.peer:
        show("peers", on_peers())
    missed = [figure for figure in measured if figure.met is False]
    print(f"{len(missed)} of {sum(f.met is not None for f in measured)} targets missed.")
    if arguments.json:
        content = {"format": 1, "machine": machine(), "figures": [*map(asdict, measured)]}
        write_json(arguments.json, content)


if __name__ == "__main__":
    main()
