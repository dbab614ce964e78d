"""The ``kelvolt`` command. Each file here is one command, and imports the library only when run."""

import importlib
import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import typer

from kelvolt.cli.process import spare_last_collection
from kelvolt.errors import InputError, InputWarning, InternalError, NoSolutionError

# Each is a file of this folder with a function ``command``.
COMMANDS = [
    # Dispatch
    "dispatch",
    # Cases
    "check",
    "import_",
    # Examples and scenarios
    "example",
    "scenarios",
    # Risk
    "evaluate",
    "robustness",
    # Simulation
    "simulate",
    "fit",
    # Sizing
    "size",
    # Daily use
    "backtest",
    "sweep",
    "report",
]
_SMALLER = "Use fewer periods, samples or workers, or a machine with more"


def _version(wanted: bool) -> None:
    if wanted:
        print(importlib.import_module("kelvolt").__version__)
        raise typer.Exit


def _root(
    version: bool = typer.Option(
        False, "--version", callback=_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Schedule and size a power grid and its district-heating network under uncertain wind."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_root)
    for name in COMMANDS:
        module = importlib.import_module(f"kelvolt.cli.{name}")
        app.command(name.rstrip("_").replace("_", "-"))(module.command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run a command.

    The exit status is 2 for bad input, 3 when there is no solution, 4 when memory or workers run
    out, and 5 when Kelvolt finds itself wrong.
    """
    if arguments is None:
        spare_last_collection()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A code page may lack a character.
    try:
        with _printing_warnings():
            build_app()(arguments, prog_name="kelvolt")
    except MemoryError as error:
        advice = str(error) if type(error) is MemoryError and " GB" in str(error) else _SMALLER
        _stop(4, f"Too little memory. {advice}")
    except ChildProcessError as error:
        _stop(4, error)
    except (InputError, OSError) as error:
        _stop(2, error)
    except NoSolutionError as error:
        _stop(3, f"No solution. {error}")
    except InternalError as error:
        _stop(5, error)


def _stop(status: int, message: object) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(status)


@contextmanager
def _printing_warnings() -> Iterator[None]:
    """Show each ``InputWarning`` once, as a plain line."""
    shown: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            usual(message, category, *place, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    with warnings.catch_warnings(action="always", category=InputWarning):
        usual, warnings.showwarning = warnings.showwarning, show
        yield
