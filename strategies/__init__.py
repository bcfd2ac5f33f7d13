"""What to hold, and how much of it."""

from typing import Any

import lazy_loader

# The public names are listed in __init__.pyi, and imported when first used.
_own, _, __all__ = lazy_loader.attach_stub(__name__, __file__)
# Released under this package, and so still found here.
_IN_RESEARCH = (
    *("CrossingGrowth", "Forecast", "Overfitting", "PortfolioChoice", "WalkForward"),
    *("backtest_overfitting", "break_test", "brownian_portfolio", "crossing_growth"),
    *("deflated_sharpe", "forecast", "grid"),
)
__all__ += _IN_RESEARCH


def __getattr__(name: str) -> Any:
    if name not in _IN_RESEARCH:
        return _own(name)
    from .. import research

    return getattr(research, name)


def __dir__() -> list[str]:
    return sorted(__all__)
