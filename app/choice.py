"""Portfolio choice and the pair screen, over prices in any form."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from .api import as_source
from .datastore.reading import read_prices
from .engine.inputs.prices import Prices
from .strategies import pairs
from .strategies.choice import historical

Options = ParamSpec("Options")
Answer = TypeVar("Answer")


def _on_any_prices(
    function: Callable[Concatenate[Prices, Options], Answer],
) -> Callable[Concatenate[Any, Options], Answer]:
    """Put the reader before a function of `strategies`, which may not import it."""

    @wraps(function)
    def read_first(prices: Any, *args: Options.args, **options: Options.kwargs) -> Answer:
        source = as_source(prices)
        in_memory = source if isinstance(source, Prices) else read_prices(source)
        return function(in_memory, *args, **options)

    return read_first


optimal_portfolio = _on_any_prices(historical.optimal_portfolio)
screen_pairs = _on_any_prices(pairs.screen_pairs)
