"""The names of deterministic terms, and arch's abbreviations of them."""

from collections.abc import Collection

from ..engine.errors import require_choice

ARCH_CODES = {"none": "n", "constant": "c", "trend": "ct"}
TERM_COUNTS = {"none": 0, "constant": 1, "trend": 2}


def trend_name(given: str, allowed: Collection[str] = ("constant", "trend")) -> str:
    """Return the full name for either spelling, or raise `InputError`."""
    name = next((name for name in allowed if given == ARCH_CODES[name]), given)
    require_choice("trend", name, allowed)
    return name
