"""Turns the fields of a dataclass into flags, so that commands and batch files share one list."""

import inspect
from collections.abc import Callable
from dataclasses import Field, fields
from functools import wraps
from types import NoneType
from typing import Annotated, Any, get_args, get_type_hints

import typer

Command = Callable[..., None]


def with_flags(**groups: Any) -> Callable[[Command], Command]:
    """Give a command a flag for each field of each dataclass, and pass it the instances.

    ``@with_flags(costs=CostOptions)`` replaces the parameter ``costs`` with ``--fee`` and the
    rest. A field keeps its default where the command has its own parameter of that name.
    """

    def decorate(command: Command) -> Command:
        parameters = inspect.signature(command).parameters
        own = {name: parameter for name, parameter in parameters.items() if name not in groups}
        flags = {group: _flags(options, without=own) for group, options in groups.items()}

        @wraps(command)
        def gather(**given: Any) -> None:
            for group, options in groups.items():
                given[group] = options(**{flag.name: given.pop(flag.name) for flag in flags[group]})
            command(**given)

        every = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in own.values()]
        every += [flag for group in flags.values() for flag in group]
        gather.__signature__ = inspect.Signature(every)  # type: ignore[attr-defined]
        gather.__annotations__ = {parameter.name: parameter.annotation for parameter in every}
        return gather

    return decorate


def _flags(options: Any, without: dict[str, Any]) -> list[inspect.Parameter]:
    hints = get_type_hints(options)
    return [
        _flag(field, hints[field.name]) for field in fields(options) if field.name not in without
    ]


def _flag(field: Field[Any], hint: Any) -> inspect.Parameter:
    """Make a flag of the field's type, or of text where the field takes several types."""
    kinds = [kind for kind in get_args(hint) or [hint] if kind is not NoneType]
    kind = kinds[0] if len(kinds) == 1 and kinds[0] in (bool, int, float) else str
    kind = kinds[0] if kinds == [list[str]] else kind  # a flag that may be repeated
    is_switch = kind is bool and field.default is False
    names = ["--" + field.name.replace("_", "-")] if is_switch else []
    flag = typer.Option(*names, help=field.metadata["help"], show_default=bool(field.default))
    return inspect.Parameter(
        field.name,
        inspect.Parameter.KEYWORD_ONLY,
        default=field.default,
        annotation=Annotated[kind | None, flag],
    )
