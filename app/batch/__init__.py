"""Nightly batches: many portfolios, described in one file and kept up to date in a store."""

from .result import BatchResult
from .runner import run_batch

__all__ = ["BatchResult", "run_batch"]
