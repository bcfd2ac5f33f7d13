"""Half-lives of mean reversion, with their small-sample bias corrected."""

from .breaks import find_breaks
from .estimate import half_life
from .many import compare_half_lives, half_lives
from .recursive_mean import recursive_mean_test
from .result import HalfLife
from .rolling import point_half_life, rolling_half_life

__all__ = [
    "HalfLife",
    "compare_half_lives",
    "find_breaks",
    "half_life",
    "half_lives",
    "point_half_life",
    "recursive_mean_test",
    "rolling_half_life",
]
