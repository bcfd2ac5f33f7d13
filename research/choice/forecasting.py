"""Density forecasts of a portfolio's value."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...engine.errors import InputError, require_number
from ...engine.results.display import ShownAsSummary, Summary
from ...engine.results.result import Result
from .density import Density
from .garch import densities_from_today
from .horizon import Horizon, as_horizon
from .path import ValuePath, require_crossings, value_path
from .renewal import FAN_POINTS, lattice_densities, spell_densities
from .returns import Returns

FEWEST_CROSSINGS = 10
QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Forecast(ShownAsSummary):
    """The distribution of a portfolio's value at a horizon, and on the way there.

    Losses are shares of the present value, and negative if even a bad outcome is a gain.

    Attributes
    ----------
    value : float
        The present value.
    level : float
        The confidence of `value_at_risk` and `expected_shortfall`.
    lattice : Forecast or None
        The forecast of Farkas (2016), in which each crossing moves the value by exactly one
        boundary and nothing else moves it.
    overshoot : DataFrame or None
        For "up" and "down": the ``crossings``; the ``mean`` and ``worst`` distance by which they
        passed the boundary, in boundary widths; and the yearly ``log_growth`` that this added.
    notes : tuple of str
    """

    value: float
    level: float
    lattice: "Forecast | None" = None
    overshoot: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    _horizon: Horizon
    _densities: dict[float, Density]
    _source: str

    @property
    def _last(self) -> Density:
        return self._densities[max(self._densities)]

    @property
    def value_at_risk(self) -> float:
        """The loss that is exceeded with probability ``1 - level``."""
        return self._last.value_at_risk(self.level)

    @property
    def expected_shortfall(self) -> float:
        """The mean loss over the worst ``1 - level`` of outcomes."""
        return self._last.expected_shortfall(self.level)

    @property
    def chance_of_loss(self) -> float:
        """The probability of ending below the present value."""
        return self._last.below(0.0)

    @property
    def distribution(self) -> pd.DataFrame:
        """The ``log_return``, ``probability`` and ``cdf`` of values evenly spaced in logarithms."""
        last = self._last
        columns = {"log_return": last.returns, "probability": last.mass, "cdf": last.mass.cumsum()}
        return pd.DataFrame(columns, pd.Index(self.value * np.exp(last.returns), name="value"))

    @property
    def by_horizon(self) -> pd.DataFrame:
        """``value_at_risk``, ``expected_shortfall`` and ``chance_of_loss`` on the way."""
        rows = [
            (each.value_at_risk(self.level), each.expected_shortfall(self.level), each.below(0.0))
            for each in self._densities.values()
        ]
        names = ["value_at_risk", "expected_shortfall", "chance_of_loss"]
        return pd.DataFrame(rows, pd.Index(list(self._densities), name=self._horizon.unit), names)

    def quantile(self, q: Any = QUANTILES) -> Any:
        """Return the value that is undershot with probability `q`; for several, a Series."""
        values = self.value * np.exp(self._last.quantile(_probabilities(q)))
        return (
            pd.Series(values, _probabilities(q), name="value") if np.ndim(q) else float(values[0])
        )

    def chance_below(self, value: float) -> float:
        """Return the probability of ending below `value`."""
        return self._last.below(np.log(require_number("value", value, above=0) / self.value))

    def fan(self, q: Any = QUANTILES) -> pd.DataFrame:
        """Return a column of values for each quantile, by years or rows from now."""
        levels = _probabilities(q)
        returns = [np.zeros(len(levels)), *(d.quantile(levels) for d in self._densities.values())]
        ahead = pd.Index([0.0, *self._densities], name=self._horizon.unit)
        return pd.DataFrame(self.value * np.exp(returns), ahead, levels)

    def summary(self) -> Summary:
        """Return the main figures as readable text."""
        percent, money = f"{100 * self.level:g}%", "{:,.2f}" if self.value >= 100 else "{:.4f}"
        figures = {
            f"Value at risk, {percent}": "value_at_risk",
            f"Expected shortfall, {percent}": "expected_shortfall",
            "Chance of loss": "chance_of_loss",
        }
        rows = [("From", self._source), ("Present value", money.format(self.value))]
        for label, name in figures.items():
            other = f" (lattice {getattr(self.lattice, name):z.2%})" if self.lattice else ""
            rows.append((label, f"{getattr(self, name):z.2%}{other}"))
        if self.overshoot is not None:
            rows += [
                (f"Overshoot {way}", f"mean {mean:.2f}, worst {worst:.2f} boundary widths")
                for way, mean, worst in self.overshoot[["mean", "worst"]].dropna().itertuples()
            ]
            rows.append(
                ("Growth from overshoots", f"{self.overshoot['log_growth'].sum():+.2%} a year")
            )
        table = self.quantile().to_frame()
        if self.lattice is not None:
            table["lattice"] = self.lattice.quantile()
        table = (
            table.map(money.format).rename(index="{:.0%}".format).rename_axis(columns="quantile")
        )
        return Summary(f"Value in {self._horizon.words}", rows, self.notes, [table])


def forecast(
    data: Any,
    horizon: Any = "1y",
    *,
    level: float = 0.95,
    boundary: float | None = None,
    value: float | None = None,
    volatility: str | float | None = None,
) -> Forecast:
    """Forecast a portfolio's value from its past spells between crossings.

    Spells are taken to be independent and like the past ones, overshoots and costs included, and
    the error in the estimated growth widens the result. A note says when today's volatility is
    unusual; `volatility` allows for it. No random numbers are used.

    Parameters
    ----------
    data : Result, crossing record or Series
        A backtest, its crossings, or dated values.
    horizon : str or Timedelta
        Calendar time, such as "10 days", "6 months" or "30y"; or rows, as in "10 rows".
    level : float
        The confidence of the value at risk and expected shortfall.
    boundary : float, optional
        Count crossings of this ratio on the values. By default a `ValueBoundary` run's own are
        used if there are 30; otherwise the boundary is chosen from the volatility.
    value : float, optional
        The value to start from; by default the last one.
    volatility : "today" or float, optional
        Start from today's volatility, and let it revert and vary as it has in the history, by a
        GARCH model with the history's own shocks. A number is your own figure for today's yearly
        volatility of the portfolio, such as 0.3. The `lattice` does not use it.

    Returns
    -------
    Forecast

    References
    ----------
    Farkas (2016), sections 3.3.3 and 3.4.1; Barone-Adesi, Giannopoulos and Vosper (1999).
    """
    ahead, level = as_horizon(horizon), checked_level(level)
    volatility = checked_volatility(volatility)
    in_years = value_path(data, boundary)
    path = in_years if ahead.unit == "years" else value_path(data, boundary, ahead.unit)
    value = path.value if value is None else require_number("value", value, above=0)
    notes = (*path.notes, *require_crossings(path, FEWEST_CROSSINGS))
    if ahead.length > path.span / 2:
        notes += ("The horizon is over half the history, so the estimated growth decides much.",)
    if isinstance(data, Result) and len(data.flows):
        notes += ("Future deposits and withdrawals are not included.",)
    source = f"{len(path.directions):,} crossings of {np.expm1(path.width):.3%}"
    source += f" in {in_years.span:.3g} years"
    lattice = Forecast(
        value=value,
        level=level,
        notes=notes,
        _horizon=ahead,
        _densities=lattice_densities(path, ahead, FAN_POINTS),
        _source=f"{source}, on the lattice",
    )
    returns = Returns.of(path, ahead)
    if volatility is None:
        densities = spell_densities(path, ahead, FAN_POINTS)
        remarks = tuple(returns.remarks_on_default(ahead))
    else:
        given = None if isinstance(volatility, str) else volatility
        densities, source, remarks = densities_from_today(path, returns, ahead, given)
    return replace(
        lattice,
        lattice=lattice,
        overshoot=_overshoot(in_years),
        notes=(*notes, *remarks),
        _densities=densities,
        _source=source,
    )


def checked_level(level: float) -> float:
    """Refuse a tail probability given where its complement is meant."""
    hint = " It is the confidence: 0.95 looks at the worst 5%."
    return require_number("level", level, at_least=0.5, below=1, hint=hint)


def checked_volatility(volatility: str | float | None) -> str | float | None:
    """Refuse anything but None, "today" or a yearly volatility as a fraction."""
    if volatility is None or (isinstance(volatility, str) and volatility == "today"):
        return volatility
    hint = " Give 'today', or a yearly volatility as a fraction: 0.3 means 30%."
    return require_number("volatility", volatility, above=0, below=5, hint=hint)


def _overshoot(path: ValuePath) -> pd.DataFrame:
    rows = {}
    for way, direction in (("up", 1), ("down", -1)):
        beyond = pd.Series(direction * path.moves[path.directions == direction] / path.width - 1)
        beyond = beyond.round(9) + 0.0  # exact fills pass the boundary only by rounding
        growth = direction * beyond.sum() * path.width / path.span + 0.0
        rows[way] = (len(beyond), beyond.mean(), beyond.max(), growth)
    return pd.DataFrame.from_dict(
        rows, "index", columns=["crossings", "mean", "worst", "log_growth"]
    )


def _probabilities(q: Any) -> np.ndarray:
    values = np.atleast_1d(q)
    if values.dtype.kind != "f" or values.ndim > 1 or not ((values > 0) & (values < 1)).all():
        raise InputError(f"q={q!r} must be between 0 and 1, as in 0.05 for 5%.")
    return values
