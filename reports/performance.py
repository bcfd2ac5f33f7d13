"""A backtest's value and drawdown, beside its benchmark's."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..engine.errors import InputError
from ..engine.results.performance import Performance
from ..engine.results.result import Result
from ..engine.results.summary import when
from ..engine.results.view import AccountView
from .layers import layer_without_flows, new_layer
from .style import GREY, RED, ink, printable, show_amounts, show_percent, styled
from .thinning import draw_line, instants


def plot_equity(result: Result, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the portfolio's value, and the benchmark's if the backtest had one.

    Deposits and withdrawals are paid into the benchmark too, so that the two can be compared.
    One that starts late starts from the portfolio's value at the time.
    Every line stops at ruin or depletion. The scale is logarithmic if the values range widely.

    Parameters
    ----------
    result : Result
    label : str, optional
        Its name in the legend, for several on one `ax`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    times = recorded_times(result)
    layer = new_layer(styled(ax, "Value"), label)
    ax, has_flows = layer.ax, len(result.flows) > 0
    line = draw_line(ax, *while_alive(result.equity, result), zorder=3, **layer.look())
    is_alone = result.benchmark is None and not has_flows and result.stopped_at is None
    layer.add(line, "" if is_alone else "Portfolio", "{}")
    closes, name = _benchmark(result)
    if len(closes):
        values = _with_same_money(closes, result).to_numpy()
        name += ", same flows" * has_flows
        layer.add_companion(instants(closes.index), values, name, "--", color=GREY)
    if has_flows:
        paid_in = result.capital + np.r_[0, result.flows.cumsum(), result.flows.sum()]
        last = instants([result.stopped_at or result.end])
        paid_at = np.r_[times[:1], instants(result.flows.index), last]
        look = {"color": ink(), "linestyle": ":", "drawstyle": "steps-post"}
        layer.add_companion(paid_at, paid_in, "Net paid in", ":", **look)
    if (stop := result.stopped_at) is not None:
        colour = RED if layer.is_plain else layer.colour
        line = ax.axvline(instants([stop])[0], color=colour, linewidth=1, linestyle="-.")
        layer.add(line, f"{'Ruined' if result.ruined else 'Ran out'} {when(stop)}")
    show_amounts(ax, *ax.dataLim.intervaly)
    layer.show_times(times[0], shown_until(result), result.zone)
    return layer.finish()


def plot_drawdown(result: Result, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw the fall from the highest value so far, leaving out deposits and withdrawals.

    Parameters
    ----------
    result : Result
    label : str, optional
        Its name in the legend, for several on one `ax`.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    times = recorded_times(result)
    layer = layer_without_flows(ax, "Drawdown", label, len(result.flows) > 0, height=2.6)
    ax, worst = layer.ax, f", worst {result.drawdown.min():.1%}"
    look = {"linewidth": 0.8, "zorder": 3, **layer.look()}
    line = draw_line(ax, *while_alive(result.drawdown, result), **look)
    layer.add(line, "Portfolio" + worst, "{}" + worst)
    if not layer.earlier:
        shade = ax.fill_between(*line.get_data(), color=layer.colour, alpha=0.15, linewidth=0)
        layer.kept["shade"] = shade
    elif shade := layer.earlier[0].kept.pop("shade", None):  # it would hide the other lines
        shade.remove()
    closes, name = _benchmark(result)
    if len(closes):
        against = AccountView(result).against_benchmark
        bought_at = result.starting_value if against and against.from_start else 0.0
        falls = (closes / closes.cummax().clip(lower=bought_at) - 1).to_numpy()
        name += f", worst {falls.min():.1%}"
        layer.add_companion(instants(closes.index), falls, name, "--", color=GREY, linewidth=0.8)
    if ax.dataLim.y0 == 0:
        ax.set_ylim(-0.01, 0.0005)
    show_percent(ax.yaxis)
    layer.show_times(times[0], shown_until(result), result.zone)
    return layer.finish()


def shown_until(result: Result) -> np.datetime64:
    """Return the run's end, or a little after any ruin or depletion."""
    stop = (result.stopped_at or result.end).value
    return np.datetime64(min(result.end.value, stop + (stop - result.start.value) // 10), "ns")


def while_alive(values: pd.Series | pd.DataFrame, result: Result) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and values of recorded rows, up to the one of ruin or depletion."""
    if result.stopped_at is not None:
        values = values.iloc[: values.index.searchsorted(result.stopped_at, "right")]
    return instants(values.index), values.to_numpy()


def require_result(result: object) -> None:
    """Raise `InputError` unless `result` is a backtest's."""
    if not isinstance(result, Result):
        raise InputError(f"result must be what backtest() returns, not {type(result).__name__}.")


def recorded_times(result: Result) -> np.ndarray:
    """Return the time of each recorded row."""
    require_result(result)
    return instants(result.equity.index)


def beside_benchmark(result: Result) -> tuple[Performance, Performance] | None:
    """Return the run and its benchmark on the dates that they share, if there are two."""
    against = AccountView(result).against_benchmark
    if result.benchmark is None or against is None or against.dates is None:
        return None
    whole, values = result.performance, result.benchmark.dropna()
    own = whole.on_dates(values.index)
    values = values.reindex(own.closes.index)
    base = result.starting_value if against.from_start else values.iloc[0]
    if against.from_start and whole.is_intraday:  # both were bought before the first close
        days = whole.growth.index.tz_localize(None).normalize()
        growth = whole.growth[~days.duplicated(keep="last") & days.isin(values.index)]
        own = replace(own, growth=growth, began=whole.began, is_intraday=True)
        values = values.set_axis(growth.index)
    return own, replace(own, growth=values / base, invested=True)


def _benchmark(result: Result) -> tuple[pd.Series, str]:
    """The benchmark is kept by date; place each value at that date's last recorded row."""
    if result.benchmark is None:
        return pd.Series(), ""
    # The flows end with the account, so a benchmark that went on would be spared them.
    times = result.equity.loc[: result.stopped_at].index
    days = times.tz_localize(None).normalize()
    is_close = ~days.duplicated(keep="last")
    closes = result.benchmark.reindex(days[is_close]).set_axis(times[is_close]).dropna()
    name = printable(result.benchmark.name or "Benchmark")
    return closes, name if len(times) < 2 * is_close.sum() else f"{name} at daily closes"


def _with_same_money(benchmark: pd.Series, result: Result) -> pd.Series:
    """Buy or sell the benchmark with each flow at its next close, until nothing is left."""
    if not benchmark.any():
        return benchmark
    flows, comparison = result.flows, AccountView(result).against_benchmark
    if comparison is not None and comparison.from_start:
        units = result.capital / result.starting_value
    else:
        units = result.equity[: benchmark.index[0]].iloc[-1] / benchmark.iloc[0]
        flows = flows[flows.index > benchmark.index[0]]
    flows = flows[flows.index <= benchmark.index[-1]]
    paid = np.bincount(benchmark.index.searchsorted(flows.index), flows.to_numpy(), len(benchmark))
    held = units + (paid / benchmark.where(benchmark > 0, np.inf).to_numpy()).cumsum()
    return benchmark * held * np.minimum.accumulate(held > 0)
