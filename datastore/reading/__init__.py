"""Reads price files as people have them."""

from .first import (
    convert_prices,
    inspect_prices,
    looks_like_fields,
    open_prices,
    read_prices,
    read_rates,
    read_series,
)
from .options import ReadOptions

__all__ = [
    "ReadOptions",
    "convert_prices",
    "inspect_prices",
    "looks_like_fields",
    "open_prices",
    "read_prices",
    "read_rates",
    "read_series",
]
