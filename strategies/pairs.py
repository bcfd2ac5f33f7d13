"""Screens a universe for pairs whose spread reverts, with control of false discoveries."""

import math
import warnings

import numpy as np
import pandas as pd

from ..engine.errors import (
    CrossingsWarning,
    InputError,
    require_choice,
    require_count,
    require_number,
)
from ..engine.inputs.prices import Prices
from ..stats.halflife import point_half_life
from .spreads import FEWEST_ROWS, LEAST_DEVIATION, ROWS_PER_LAG, hedged, spread_tests
from .window import MOST_DATES_UNPRICED, require_flag

_FEWEST_DRAWS = 199
_FEWEST_DRAWN_PAIRS = 9_999


def screen_pairs(
    prices: Prices | pd.DataFrame,
    *,
    false_discovery: float = 0.05,
    method: str = "bh",
    start: object = None,
    end: object = None,
    daily: bool = True,
    lags: int = 1,
    draws: int | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> pd.DataFrame:
    """Rank every pair by the evidence that ``log(first) - hedge_ratio * log(second)`` reverts.

    A fitted hedge ratio makes any spread look more stable than it is, so the BCC statistic is
    compared with draws in which the ratio is fitted again. The more volatile asset is `first`.

    Parameters
    ----------
    prices : wide DataFrame, Prices, or anything `read_prices` takes
        Prices, not their logs. Gaps of up to five rows are filled forward. A symbol with a longer
        gap, or a constant price, is left out with a warning.
    false_discovery : float
        The expected share of the selected pairs that may be spurious.
    method : {"bh", "by"}
        Benjamini and Hochberg's rule, or Benjamini and Yekutieli's stricter one, which holds
        under any dependence between the pairs.
    start, end : date, optional
        Both included. End the screen before the period in which its pairs are backtested.
    daily : bool
        False uses every row instead of daily closes.
    lags : int
        Lagged differences to prewhiten each spread with.
    draws : int, optional
        Resamples of the whole universe: by default 199, and more for under 50 pairs.
    seed, threads
        The same seed gives the same answer on any number of threads.

    Returns
    -------
    DataFrame
        A row per pair, strongest first: ``first``, ``second``, ``hedge_ratio``, ``half_life`` (in
        closes), ``statistic``, ``pvalue``, ``qvalue`` (the least `false_discovery` that would
        select it) and ``selected``. Figures are NaN for a spread that never moves.
    """
    from scipy.stats import false_discovery_control

    require_number("false_discovery", false_discovery, above=0, below=1)
    require_choice("method", method, ("bh", "by"))
    require_flag("daily", daily)
    require_count("lags", lags, 0)
    require_count("seed", seed, 0)
    closes = _usable(_closes(prices, start, end, daily), max(FEWEST_ROWS, ROWS_PER_LAG * lags))
    logs = np.log(np.ascontiguousarray(closes.to_numpy().T))
    # Taking the better of both orders would be a second test; this one ignores the spread.
    by_volatility = np.argsort(-np.square(np.diff(logs)).sum(axis=1), kind="stable")
    pairs = by_volatility[np.column_stack(np.triu_indices(len(logs), 1))]
    if draws is None:
        draws = max(_FEWEST_DRAWS, math.ceil(_FEWEST_DRAWN_PAIRS / len(pairs)))
    require_count("draws", draws, 19)
    statistics, pvalues = spread_tests(
        logs, pairs, lags=lags, draws=draws, seed=seed, threads=threads
    )
    qvalues, tested = pvalues.copy(), ~np.isnan(pvalues)
    qvalues[tested] = false_discovery_control(pvalues[tested], method=method)
    fits = np.array([_ratio_and_half_life(logs[first], logs[second]) for first, second in pairs])
    table = {
        "first": closes.columns[pairs[:, 0]],
        "second": closes.columns[pairs[:, 1]],
        "hedge_ratio": fits[:, 0],
        "half_life": np.where(tested, fits[:, 1], np.nan),
        "statistic": statistics,
        "pvalue": pvalues,
        "qvalue": qvalues,
        "selected": qvalues <= false_discovery,
    }
    return pd.DataFrame(table).sort_values(
        "statistic", ascending=False, kind="stable", ignore_index=True
    )


def _ratio_and_half_life(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    ratio, spread = hedged(first, second)
    return float(ratio), point_half_life(spread)


def _closes(prices: object, start: object, end: object, daily: bool) -> pd.DataFrame:
    """Return the closes in the period, with splits and dividends taken out."""
    if isinstance(prices, pd.DataFrame):
        prices = Prices.from_frames(prices)
    if not isinstance(prices, Prices):
        raise InputError(
            f"prices must be a DataFrame with a column per symbol, or what read_prices returns, "
            f"not {type(prices).__name__}."
        )
    if not prices.close.index.is_monotonic_increasing:
        raise InputError("The prices are not in time order; sort them.")
    try:
        prices = prices.between(start, end)
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"start={start!r} and end={end!r} must be dates, as '2024-03-31'."
        ) from None
    closes = prices.close
    for row, column in np.argwhere((closes <= 0) | np.isinf(closes))[:1]:
        raise InputError(
            f"{closes.columns[column]!r} has the price {closes.iat[row, column]} at "
            f"{closes.index[row]}. Give prices, not logs or returns, with NaN where there is none."
        )
    shares = 1.0 if prices.splits is None else prices.splits.replace(0, 1).fillna(1).cumprod()
    closes = closes * shares
    if prices.dividends is not None:
        paid = (prices.dividends * shares / closes.ffill().shift()).fillna(0)
        closes = closes / (1 - paid.where(paid < 1, 0)).cumprod()
    if daily:
        closes = closes.groupby(closes.index.tz_localize(None).normalize()).last()
    return closes.dropna(how="all")


def _usable(closes: pd.DataFrame, fewest_rows: int) -> pd.DataFrame:
    filled = closes.ffill(limit=MOST_DATES_UNPRICED)
    complete = filled.iloc[MOST_DATES_UNPRICED:].notna().all()
    usable = complete & (np.log(filled).std() >= LEAST_DEVIATION)
    kept = filled.loc[:, usable].dropna()
    if len(kept) < fewest_rows:
        raise InputError(f"A screen needs {fewest_rows} closes or more, not {len(kept)}.")
    left_out = ", ".join(map(repr, closes.columns[~usable]))
    why = f"Left out for a constant price or a gap of over {MOST_DATES_UNPRICED} rows: {left_out}."
    advice = f"{why} Choose start= and end= to cover them." if left_out else ""
    if usable.sum() < 2:
        raise InputError(f"A screen needs two symbols or more. {advice}".strip())
    if left_out:
        warnings.warn(advice, CrossingsWarning, stacklevel=3)
    return kept
