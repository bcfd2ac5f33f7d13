"""Prepares series for tests that run regressions on them."""

from typing import Any

import numpy as np

from ..unitroot.records import read_sample
from ..unitroot.sample import Path, Sample, lacks_information
from ..unitroot.whitening import is_predictable, set_lags


def raw_sample(data: Any, test: str) -> Sample:
    """Read a series or panel, refusing crossings."""
    sample = read_sample(data)
    sample.require_series(f"The {test}")
    return sample


def drop_untestable(sample: Sample, lags: int | str | None) -> None:
    """Set each path's lags, and leave out those that are too short or have no noise."""
    sample.leave_out(lacks_information)
    set_lags(sample, lags)
    sample.leave_out(is_predictable)


def levels_of(path: Path) -> np.ndarray:
    """Return a path from zero in units of its typical step, which no t ratio depends on."""
    return np.concatenate([[0.0], path.steps.cumsum()]) / path.steps.std()
