"""The `crossings` command. Each subcommand is the function `command` in a module here."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any

import typer

from .interrupts import interruptible
from .terminal import abandon_stdout, guarded_stdout, remark

_USAGE_ERROR: Any = typer.BadParameter.__base__  # typer gives it no public name

COMMANDS = {
    "demo": "Run, store, query and report a levered S&P 500 portfolio.",
    "backtest": "Backtest a portfolio on a price file.",
    "compare": "Compare rules or stored runs, and tell differences from luck.",
    "simulate": "Run a plan on many paths, and see whether the money lasts.",
    "sweep": "Backtest a grid of weights, boundaries and fees.",
    "forecast": "Forecast a portfolio's value from its crossings.",
    "batch": "Bring every portfolio in a batch file up to date.",
    "runs": "List the runs in a store.",
    "history": "List or count stored crossings.",
    "query": "Run read-only SQL over a store.",
    "report": "Write an HTML report of a stored run or batch.",
    "store": "Verify, compact or prune a store.",
    "inspect": "Show how a price file is understood, and what looks wrong.",
    "convert": "Turn any price file into tidy parquet.",
    "test": "Run unit-root tests side by side.",
    "half-life": "Estimate the half-life of mean reversion.",
}


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line.

    Exit with 0 if done, 1 if some work failed, 2 on bad input, 130 on Ctrl-C and 143 on SIGTERM.
    """
    is_program = arguments is None
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if arguments == ["--version"]:
        print(f"crossings {import_module('importlib.metadata').version('crossings')}")
        sys.exit(0)
    with interruptible() as signals:
        try:
            status = _run(arguments)
        except KeyboardInterrupt:
            status = 128 + signal.SIGINT
        except Exception:
            if not signals:  # libraries turn an interrupt into errors of their own
                raise
        if signals:
            status = 128 + signals[0]
            remark(f"Stopped by {signal.Signals(signals[0]).name}.")
            if is_program:  # Python would wait for threads whose work nobody wants
                os._exit(status)
    sys.exit(status)


def _run(arguments: list[str]) -> int:
    from ..engine.errors import InputError, StrategyError  # slow, so Ctrl-C is handled first

    try:
        with warnings.catch_warnings(), guarded_stdout():
            warnings.showwarning = lambda message, *_, **__: remark(f"Warning: {message}")
            application = _application(chosen=arguments[0] if arguments else "")
            status = application(arguments, prog_name="crossings", standalone_mode=False)
            with suppress(AttributeError):  # it is None if closed
                sys.stdout.flush()
    except _USAGE_ERROR as error:  # it may quote an argument
        error.show(usage := io.StringIO())
        remark(usage.getvalue().rstrip())
        return 2
    except typer.Abort as error:  # its name for an EOFError
        remark(f"Error: An input ended too soon. {error.__cause__ or ''}")
        return 1
    except UnicodeEncodeError as error:
        remark(f"Error: {error.object[:200]!r} is not valid {error.encoding} text.")
        return 2
    except InputError as error:
        remark(f"Error: {error}")
        return 2
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        abandon_stdout()
        return 0
    except (StrategyError, OSError) as error:
        remark(f"Error: {error}")
        return 1
    return status or 0


def _application(chosen: str) -> typer.Typer:
    """List every command but import only the chosen one, so that start-up stays short."""
    application = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        help="Boundary-crossing backtests, stored crossings and their statistics.",
        epilog="`crossings --version` prints the release.",
    )
    for name, purpose in COMMANDS.items():
        if name != chosen:
            application.command(name, help=purpose)(lambda: None)
            continue
        command = import_module(f".{name.replace('-', '_')}", __name__).command
        if isinstance(command, typer.Typer):
            application.add_typer(command, name=name, help=purpose)
        else:
            application.command(name, short_help=purpose)(command)
    return application
