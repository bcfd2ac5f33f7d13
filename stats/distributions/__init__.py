"""First-exit times, and the distributions of crossing counts that follow from them."""

from .brownian import brownian_first_exit
from .counts import CountDistribution, CountsByHorizon
from .diffusion import DiffusionExit, diffusion_exit, ornstein_uhlenbeck_exit
from .empirical import (
    UpperProbability,
    direct_count_distribution,
    first_exit,
    upper_probability,
)
from .exits import FirstExit
from .recursion import count_distribution, counts_by_horizon
from .specification import specification_test

__all__ = [
    "CountDistribution",
    "CountsByHorizon",
    "DiffusionExit",
    "FirstExit",
    "UpperProbability",
    "brownian_first_exit",
    "count_distribution",
    "counts_by_horizon",
    "diffusion_exit",
    "direct_count_distribution",
    "first_exit",
    "ornstein_uhlenbeck_exit",
    "specification_test",
    "upper_probability",
]
