"""`water-bench export`."""

from pathlib import Path
from typing import Annotated

import typer

from water_bench.cli import options
from water_bench.cli.output import JsonFlag, OverwriteFlag, print_json, refuse_existing, say
from water_bench.service.c_export.c_source import c_files
from water_envs.files import write_text

_POLICY = (
    "A controller that solves no optimisation, with any options as in NAME,OPTION=VALUE; a shipped "
    "agent; an exported agent's folder; or module:Class for a Controller of your own."
)
_NAME = "What the files' names and the C identifiers start with."


def export(
    env: options.Env,
    policy: Annotated[str, typer.Argument(help=_POLICY)],
    out: Annotated[Path, typer.Option(help="The folder to write to.")],
    name: Annotated[str, typer.Option(help=_NAME)] = "controller",
    scenario: options.Scenario = "default",
    data: options.Data = None,
    overwrite: OverwriteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a policy as C99 source, with a header in physical units and an example."""
    (setting,) = options.settings([env], [scenario], data, None, None)
    files = {out / file: text for file, text in c_files(setting.make(), policy, name).items()}
    refuse_existing(*files, overwrite=overwrite)
    for path, text in files.items():
        write_text(path, text)
    if as_json:
        print_json({"env": env, "policy": policy, "files": list(files)})
        return
    say(f"Wrote {', '.join(path.name for path in files)} to {out}.")
    say(f"The interface is described in {name}.h. To try it, run in that folder:")
    say(f"  cc -std=c99 -O2 {name}_example.c {name}.c {name}_law.c -lm && ./a.out")
    say("This is not a certified safety system. Keep the plant's own interlocks.")
