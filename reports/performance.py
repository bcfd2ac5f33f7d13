"""A backtest's value and drawdown, beside its benchmark's."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..engine.errors import InputError
from ..engine.results.result import Result
from ..engine.results.summary import when
from ..engine.results.view import AccountView
from .style import (
    BLUE,
    GREEN,
    GREY,
    RED,
    add_legend,
    printable,
    show_amounts,
    show_percent,
    show_times,
    styled,
)
from .thinning import draw_line, instants


def plot_equity(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the portfolio's value, and the benchmark's if the backtest had one.

    Deposits and withdrawals are paid into the benchmark too, so that the two can be compared.
    One that starts late starts from the portfolio's value at the time.
    The scale is logarithmic if the values range widely.

    Parameters
    ----------
    result : Result
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    times = recorded_times(result)
    ax = styled(ax, "Value")
    line = draw_line(ax, times, result.equity.to_numpy(), color=BLUE, zorder=3)
    entries, drawn = [(line, "Portfolio")], [result.equity]
    if result.benchmark is not None:
        closes, name = _benchmark(result)
        drawn.append(_with_same_money(closes, result))
        line = draw_line(ax, instants(closes.index), drawn[-1].to_numpy(), color=GREY)
        entries.append((line, name + (", same flows" if len(result.flows) else "")))
    if len(result.flows):
        paid_in = result.capital + np.r_[0, result.flows.cumsum(), result.flows.sum()]
        paid_at = np.r_[times[:1], instants(result.flows.index), times[-1:]]
        line = draw_line(ax, paid_at, paid_in, color=GREEN, drawstyle="steps-post")
        entries.append((line, "Net paid in"))
        drawn.append(paid_in)
    if (stop := result.stopped_at) is not None and result.ruined:
        line = ax.axvline(instants([stop])[0], color=RED, linewidth=1, linestyle="--")
        entries.append((line, f"Ruined {when(stop)}"))
    show_amounts(ax, min(map(np.min, drawn)), max(map(np.max, drawn)))
    show_times(ax, times[0], times[-1], result.zone)
    add_legend(ax, entries if len(entries) > 1 else [])
    return ax


def plot_drawdown(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw the fall from the highest value so far, leaving out deposits and withdrawals.

    Parameters
    ----------
    result : Result
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    times = recorded_times(result)
    ax = styled(ax, "Drawdown", height=2.6)
    line = draw_line(ax, times, result.drawdown.to_numpy(), color=BLUE, linewidth=0.8, zorder=3)
    ax.fill_between(*line.get_data(), color=BLUE, alpha=0.15, linewidth=0)
    entries = [(line, f"Portfolio, worst {result.drawdown.min():.1%}")]
    if result.benchmark is not None:
        closes, name = _benchmark(result)
        falls = (closes / closes.cummax() - 1).to_numpy()
        line = draw_line(ax, instants(closes.index), falls, color=GREY, linewidth=0.8)
        entries.append((line, f"{name}, worst {falls.min():.1%}"))
    if not result.drawdown.any() and result.benchmark is None:
        ax.set_ylim(-0.01, 0.0005)
    show_percent(ax.yaxis)
    show_times(ax, times[0], times[-1], result.zone)
    add_legend(ax, entries)
    return ax


def require_result(result: object) -> None:
    """Raise `InputError` unless `result` is a backtest's."""
    if not isinstance(result, Result):
        raise InputError(f"result must be what backtest() returns, not {type(result).__name__}.")


def recorded_times(result: Result) -> np.ndarray:
    """Return the time of each recorded row."""
    require_result(result)
    return instants(result.equity.index)


def _benchmark(result: Result) -> tuple[pd.Series, str]:
    """The benchmark is kept by date; place each value at that date's last recorded row."""
    assert result.benchmark is not None
    times = result.equity.index
    days = times.tz_localize(None).normalize()
    is_close = ~days.duplicated(keep="last")
    closes = result.benchmark.reindex(days[is_close]).set_axis(times[is_close]).dropna()
    name = printable(result.benchmark.name or "Benchmark")
    return closes, name if len(times) < 2 * is_close.sum() else f"{name} at daily closes"


def _with_same_money(benchmark: pd.Series, result: Result) -> pd.Series:
    """Buy or sell the benchmark with each flow at its next close, until nothing is left."""
    if not benchmark.any():
        return benchmark
    flows, comparison = result.flows, AccountView(result).comparison
    if comparison is not None and comparison.from_start:
        units = result.capital / result.starting_value
    else:
        units = result.equity[: benchmark.index[0]].iloc[-1] / benchmark.iloc[0]
        flows = flows[flows.index > benchmark.index[0]]
    flows = flows[flows.index <= benchmark.index[-1]]
    paid = np.bincount(benchmark.index.searchsorted(flows.index), flows.to_numpy(), len(benchmark))
    held = units + (paid / benchmark.where(benchmark > 0, np.inf).to_numpy()).cumsum()
    return benchmark * held * np.minimum.accumulate(held > 0)
