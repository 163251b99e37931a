"""Running a command: one message and exit status 2 for bad input, and warnings as plain notes."""

import io
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import typer
from typer.core import TyperCommand, TyperOption

from water_bench.cli.output import note, only_json_on_stdout
from water_envs import InputError
from water_envs.errors import MissingExtraError

BAD_INPUT, INTERRUPTED = 2, 130


class Command(TyperCommand):
    """A command that refuses a second name for an option, where Typer would drop the first.

    Nobody means both of two numbers or two paths, so there the last wins, as is usual.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = self.make_parser(ctx).parse_args(list(args))[2]
        rest = super().parse_args(ctx, args)
        for option in given:
            single = isinstance(option, TyperOption) and not (option.multiple or option.is_flag)
            if single and given.count(option) > 1 and isinstance(ctx.params[option.name], str):
                raise InputError(f"{option.opts[0]} takes one value. Give it once.")
        return rest


def run(app: typer.Typer, arguments: Sequence[str] | None = None) -> None:
    """Run a Typer application. Like Typer itself, this always ends in SystemExit.

    Without `arguments` it takes the program's own, and the program is about to end.
    """
    told: set[str] = set()

    def tell_once(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in told:
            told.add(str(message))
            note(f"Note: {message}")

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # Not every encoding has "₄" or "−".
    words = sys.argv[1:] if arguments is None else arguments
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = tell_once
        if "--json" in words and "--help" not in words:
            stack.enter_context(only_json_on_stdout(for_good=arguments is None))
        try:
            with _ctrl_c_ends_it():
                app(args=arguments, prog_name="water-bench")
        except (InputError, MissingExtraError) as error:
            note(f"Error: {error}")
            raise SystemExit(BAD_INPUT) from None


@contextmanager
def _ctrl_c_ends_it() -> Iterator[None]:
    """End with status 130 on Ctrl-C, even if a compiled solver swallows it or disguises it."""
    heard = []

    def interrupt(*_: object) -> None:
        heard.append(True)
        raise KeyboardInterrupt

    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    listening = usual and threading.current_thread() is threading.main_thread()
    if listening:
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        if listening:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if heard:
            raise SystemExit(INTERRUPTED) from None
