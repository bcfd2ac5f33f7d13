"""Keeps a checkpoint's release, rules and version at its head, where a listing can find them.

A checkpoint may hold a long history of prices, so listings fetch only its first characters.
"""

import json
import re
from typing import Any

from ...engine.checkpoint import made_by

HEAD_LENGTH = 120
_FIRST_KEYS = ("release", "accounting_rules", "version")
_HEAD = re.compile(r'\{"release": "([^"]*)", "accounting_rules": (\d+)')
_VERSION = re.compile(r'"version": (\d+)')


def checkpoint_text(checkpoint: dict[str, Any]) -> str:
    """Return a checkpoint as JSON that begins with what made it."""
    first = {key: checkpoint[key] for key in _FIRST_KEYS if key in checkpoint}
    return json.dumps(first | checkpoint)


def made_by_head(head: str | None) -> tuple[str | None, int | None]:
    """Read the release and the rules from the start of that text. A series has neither."""
    if head is None:
        return None, None
    found = _HEAD.match(head)
    return (found[1], int(found[2])) if found else made_by({})


def version_in_head(head: str | None) -> int | None:
    """Read the checkpoint's own version from the start of that text."""
    found = _VERSION.search(head or "")
    return int(found[1]) if found else None
