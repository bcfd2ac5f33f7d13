"""Keeps runs: their records in parquet files, and what is known about them in a SQL catalogue."""

from .errors import StoreError
from .store import Store

__all__ = ["Store", "StoreError"]
