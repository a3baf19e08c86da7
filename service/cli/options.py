"""What the commands share."""

import getpass
import re
import sys
from typing import Any, TypeVar

import click
from pydantic import TypeAdapter, ValidationError

from billing.errors import InvalidInput
from billing.runtime import Runtime
from billing.spelling import explain
from service.startup import open_runtime

T = TypeVar("T")

DAY = click.DateTime(["%Y-%m-%d"])


def actor() -> str:
    """Who a decision made on the command line is recorded under."""
    try:
        return f"{getpass.getuser()} (command line)"
    except (KeyError, OSError):  # a container's user may have no name
        return "command line"


def is_terminal(stream: str) -> bool:
    return bool(getattr(sys, stream).isatty())


def checked(shape: type[T] | Any, value: object, name: str = "") -> T:
    """Holds options to the same rules as the API's fields."""
    try:
        return TypeAdapter[T](shape).validate_python(value)
    except ValidationError as error:
        fault = error.errors()[0]
        field = str(fault["loc"][0]) if fault["loc"] else name
        raise InvalidInput(field, explain(fault)) from None


def current_runtime() -> Runtime:
    """Opened from the configuration, and closed when the command ends."""
    runtime = open_runtime()
    click.get_current_context().call_on_close(runtime.close)
    return runtime


def tell(message: str) -> None:
    """For what is not the command's result."""
    click.echo(message, file=sys.stderr)


def minor_units(typed: str, signed: bool = False) -> int:
    # The API counts in øre, so a bare 12500 could be meant either way.
    match = re.fullmatch(r"(-?[0-9]{1,15})[.,]([0-9]{2})", "".join(typed.split()))
    if match is None or (match[1].startswith("-") and not signed):
        problem = "must have two decimals" if signed else "must be positive, with two decimals"
        raise InvalidInput("amount", f"{problem}: 12500.00 or 12500,00")
    return int(match[1] + match[2])
