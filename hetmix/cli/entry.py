"""The command's entry point: its subcommands, and how errors reach the user."""

import gc
import sys
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from typing import Annotated, NoReturn

import typer

from hetmix._runtime.command import as_command
from hetmix._runtime.interrupts import (
    INTERRUPTED,
    INTERRUPTED_STATUS,
    interruptible,
    raise_on_interrupt,
)
from hetmix._text.errors import InputError
from hetmix._version import __version__
from hetmix.cli.analyse import analyse
from hetmix.cli.read import read
from hetmix.cli.simulate import simulate
from hetmix.cli.streams import OutputError, Stream

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(analyse)
app.command("analyze", hidden=True)(analyse)
app.command()(read)
app.command()(simulate)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"hetmix {__version__}")
        raise typer.Exit


@app.callback()
def _hetmix(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_show_version)
    ] = False,
) -> None:
    """Meta-analysis of event counts without assuming that effects are normal."""


def main() -> None:
    # The libraries' objects live as long as the process, so neither a collection nor the exit need
    # visit them.
    gc.freeze()
    with ExitStack() as stack:
        stack.callback(gc.freeze)
        if sys.stdout is not None:
            stack.enter_context(redirect_stdout(Stream(sys.stdout, essential=True)))
        if sys.stderr is not None:
            stack.enter_context(redirect_stderr(Stream(sys.stderr, essential=False)))
        try:
            _run()
        except InputError as error:
            _stop(f"Error: {error}", 2)
        except OutputError as error:
            _stop(f"Error: {error}", 1)
        except BaseException as error:
            if _was_interrupted(error):
                _stop(INTERRUPTED, INTERRUPTED_STATUS)
            raise


def _run() -> None:
    raise_on_interrupt()
    try:
        with interruptible(), as_command():
            app(prog_name="hetmix")
    finally:
        if sys.stdout is not None:
            sys.stdout.flush()


def _was_interrupted(error: BaseException | None) -> bool:
    """Tell whether Ctrl-C caused an error. typer and libraries being imported disguise it."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def _stop(message: str, status: int) -> NoReturn:
    typer.echo(" ".join(message.split()), err=True)
    sys.exit(status)
