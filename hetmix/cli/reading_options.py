"""The options that settle how a file is read, defined once for every command that reads one."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from hetmix._text.errors import InputError

Reading = dict[str, Any]
"""The keywords of `hetmix.read` that the user gave."""


def text_option(words: str, metavar: str) -> Any:
    return typer.Option(help=words, metavar=metavar, show_default=False)


def _options(
    *,
    analysis: Annotated[
        str | None, text_option("One of several analyses, by id or title.", "ID")
    ] = None,
    column: Annotated[
        list[str] | None, text_option("A column's role; repeat as needed.", "ROLE=NAME")
    ] = None,
    sheet: Annotated[
        str | None, text_option("A workbook's sheet or an R file's object.", "NAME")
    ] = None,
    subgroup: Annotated[str | None, text_option("The one subgroup to keep.", "NAME")] = None,
    control: Annotated[str | None, text_option("The control arm.", "NAME")] = None,
    treated: Annotated[str | None, text_option("The treated arm; A,B takes two.", "NAME")] = None,
    swap_arms: Annotated[
        bool, typer.Option("--swap-arms", help="Exchange the treated and the control arm.")
    ] = False,
    exposure: Annotated[
        str | None, text_option("Which to use, if the table has both.", "size|time")
    ] = None,
    missing: Annotated[
        str | None, text_option("drop leaves out studies with a missing count.", "error|drop")
    ] = None,
    decimal: Annotated[
        str | None, text_option("The decimal mark: a point or a comma.", "MARK")
    ] = None,
    encoding: Annotated[str | None, text_option("The code page, such as cp1250.", "NAME")] = None,
) -> None:
    """Hold the signature from which typer makes the options."""


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these options, which reach it together as its keyword `reading`."""
    shared = inspect.signature(_options).parameters
    own = [
        parameter
        for name, parameter in inspect.signature(command).parameters.items()
        if name != "reading"
    ]
    signature = inspect.Signature([*own, *shared.values()])

    @wraps(command)
    def run(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in shared}
        given["columns"] = _roles(given.pop("column"))
        command(
            **arguments,
            reading={name: value for name, value in given.items() if value not in (None, False)},
        )

    run.__signature__ = signature  # type: ignore[attr-defined]
    run.__annotations__ = {
        name: parameter.annotation for name, parameter in signature.parameters.items()
    }
    return run


def _roles(pairs: list[str] | None) -> dict[str, str] | None:
    roles: dict[str, str] = {}
    for pair in pairs or ():
        role, equals, name = pair.partition("=")
        if not equals or role.strip() in roles:
            raise InputError(
                f"--column {pair}: give each role once, as ROLE=NAME, such as events_treat=deaths."
            )
        roles[role.strip()] = name
    return roles or None


def measure_named(measure: str | None) -> str | None:
    """Convert the value of --measure, in either case, to its spelling in Python."""
    if not measure:
        return None
    return "review" if measure.lower() == "review" else measure.upper()
