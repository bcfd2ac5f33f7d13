"""Reads a function's instructions, to learn which names it uses and what it does with them."""

import dis
from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate
from types import CodeType
from typing import Any, NamedTuple

# These come and go with the layout of the source, and with where a module was imported.
_PADDING = {"NOP", "EXTENDED_ARG", "PUSH_NULL"}
_READING_METHODS = {"copy", "items", "keys", "values"}


class Step(NamedTuple):
    """An instruction. The argument of a jump is the position of its target."""

    operation: str
    argument: Any


@lru_cache(maxsize=1024)
def steps(code: CodeType) -> list[Step]:
    """Return the instructions, which comments, docstrings and line numbers do not alter."""
    instructions = list(dis.get_instructions(code))
    counts = accumulate((each.opname not in _PADDING for each in instructions), initial=0)
    positions = {each.offset: count for each, count in zip(instructions, counts, strict=False)}
    return [
        Step(
            each.opname.replace("LOAD_METHOD", "LOAD_ATTR"),
            positions[each.argval] if each.opcode in dis.hasjrel else each.argval,
        )
        for each in instructions
        if each.opname not in _PADDING
    ]


def with_nested(code: CodeType) -> Iterator[CodeType]:
    """Yield the code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from with_nested(constant)


def names(code: CodeType, *operations: str) -> set[str]:
    """Return the names on which the code, or any inside it, performs these operations."""
    inside = (step for inner in with_nested(code) for step in steps(inner))
    return {step.argument for step in inside if step.operation in operations}


def assigned_variables(code: CodeType) -> set[str]:
    """Return the global and nonlocal variables that the code assigns."""
    assigned = names(code, "STORE_GLOBAL", "DELETE_GLOBAL")
    return assigned | (names(code, "STORE_DEREF", "DELETE_DEREF") & set(code.co_freevars))


def possibly_mutated(code: CodeType, *, may_return: bool) -> Iterator[str]:
    """Yield each name that is used in any way but those sure to leave a list or dict alone."""
    for inner in with_nested(code):
        body = steps(inner)
        for position, (operation, argument) in enumerate(body):
            if "LOAD_" not in operation or operation in ("LOAD_CONST", "LOAD_CLOSURE"):
                continue
            if isinstance(argument, tuple):  # Python 3.13 loads two variables at once
                yield from argument
            elif not _only_reads(body, position + 1, may_return and inner is code):
                yield argument


def _only_reads(body: list[Step], position: int, may_return: bool) -> bool:
    operation, argument = body[position]
    if operation == "JUMP_FORWARD":
        return _only_reads(body, argument, may_return)
    if operation == "LOAD_CONST":
        return body[position + 1].operation == "BINARY_SUBSCR"
    if operation == "LOAD_ATTR":
        return argument in _READING_METHODS
    return operation in ("GET_ITER", "CONTAINS_OP") or (may_return and operation == "RETURN_VALUE")
