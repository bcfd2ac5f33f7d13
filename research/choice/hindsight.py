"""What is left of a choice once hindsight is allowed for. Each part is made when first read."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from ...engine.errors import InputError
from ...engine.results.metrics import DAYS_PER_YEAR
from ...engine.results.result import Result
from ...stats.resampling import Seed
from .candidates import distinct, in_hundredths
from .density import Density
from .forecasting import Forecast, checked_level, checked_volatility, forecast
from .horizon import Horizon, as_horizon
from .model import Model
from .resampled import bootstrap_weights, held_out_growth
from .sample import Sample
from .selection import COVERAGE, PortfolioChoice, Row, chosen
from .shrinkage import USUAL_SHARPE, Outlook
from .trials import Trials, risk_path

_MULTIPLES = np.array([0, 0.25, 0.5, 0.7, 0.8, 0.9, 0.95, 1, 1.1, 1.25])
_DATES_PER_ASSET = 5
_MOST_RISK = 0.8
_HIGH_SHARPE = 2 * USUAL_SHARPE


@dataclass(frozen=True, eq=False)
class Hindsight:
    """A finished selection: its `rows`, and the `best` of them with its `result`.

    `vectors` are the user's candidates, or None after a search up to a leverage of `most`. The
    `source` of the prices is held so that pandas copies them before a later edit.
    """

    trials: Trials
    sample: Sample
    vectors: np.ndarray | None
    most: float
    rows: list[Row]
    best: Row
    result: Result
    seed: Seed
    source: object

    @property
    def had_choice(self) -> bool:
        """Whether there was more than one vector of weights to pick from."""
        return self.vectors is None or len(self.vectors) > 1

    @cached_property
    def outlook(self) -> Outlook:
        """The moments to expect. Weights that were not picked have no luck to give back."""
        if self.had_choice:
            return Outlook.of(self.sample)
        mean, covariance = self.sample.moments(self.sample.excess)
        years = self.sample.years
        return Outlook(mean, covariance, mean, covariance, covariance / years, years)

    @cached_property
    def held_out(self) -> pd.DataFrame:
        """See `PortfolioChoice`."""
        try:
            return held_out_growth(self._model, self.sample, self.had_choice)
        except InputError as error:
            raise InputError(f"A held-out block could not be backtested. {error}") from None

    @cached_property
    def weight_intervals(self) -> pd.DataFrame:
        """See `PortfolioChoice`."""
        draws = bootstrap_weights(self._model, self.sample, self.outlook, self.seed)
        tails = [(1 - COVERAGE) / 2, (1 + COVERAGE) / 2]
        low, high = np.quantile(draws, tails, axis=0, method="inverted_cdf")
        best = self.best["vector"]
        columns = {
            "weight": best,
            "low": np.minimum(low.min(axis=0), best),
            "high": np.maximum(high.max(axis=0), best),
            "standard_error": draws[:, 0].std(axis=0, ddof=1).round(12),
            "share_held": np.mean(np.abs(draws[:, 0]) >= 0.005, axis=0),
        }
        return pd.DataFrame(columns, pd.Index(self.trials.prices.symbols, name="symbol"))

    @cached_property
    def shrunk(self) -> PortfolioChoice:
        """See `PortfolioChoice`."""
        rows = self.rows
        if self.vectors is None:
            centre, _ = self._model.choose(self.sample, self.outlook.mean, self.outlook.covariance)
            totals = (centre.sum() * _MULTIPLES).clip(max=self.most)
            ray = np.outer(totals, centre / max(centre.sum(), 1e-12))
            rows, _ = self.trials.of(distinct(np.array([in_hundredths(v, self.most) for v in ray])))
        rows = [self.expected(row) for row in rows]
        try:
            best = self.trials.objective.best(rows)
        except InputError as error:
            raise InputError(f"There is no shrunken choice. {error}") from None
        result = self.trials.backtest(best)
        forecaster = partial(self.forecast, best, result)
        choice = chosen(rows, self.trials.objective, forecaster, (), result)
        return replace(choice, notes=(*result.notes, *self.warnings(best)), _is_shrunk=True)

    def advice(self) -> str:
        """Point to the shrunken choice, with a warning if it too counts on a boom."""
        mean, covariance = self.outlook.mean, self.outlook.covariance
        # The shrunken choice takes backtests, so it is made here only if any weights could.
        if mean @ np.linalg.lstsq(covariance, mean)[0] > _HIGH_SHARPE**2:
            with suppress(InputError):  # the summary tells why there is none
                row = self.shrunk._best
                if (sharpe := self.outlook.sharpe(row["vector"])) > _HIGH_SHARPE:
                    return (
                        f"Even .shrunk is not safe to act on as it is: at a leverage of "
                        f"{row['leverage']:g} it counts on a Sharpe ratio of {sharpe:.2f}, and may "
                        "lose heavily if the history was one boom. Give a longer history or allow "
                        "less leverage."
                    )
        return "Act on .shrunk."

    def warnings(self, row: Row) -> Iterator[str]:
        """Say where this history breaks the allowance for luck."""
        if np.ptp(lengths := self.sample.lengths):
            days = lengths.max() / self.sample.per_year * DAYS_PER_YEAR
            yield (
                f"The dates are unevenly spaced, with {days:,.0f} days before "
                f"{self.sample.dates[lengths.argmax()]:%Y-%m-%d}. Falls and trades within the wide "
                "gaps are not seen, so leverage and boundaries are barely tested there. Use start= "
                "or end= to keep to one spacing."
            )
        if not self.had_choice:
            return
        dates, assets = self.sample.returns.shape
        if dates < _DATES_PER_ASSET * assets:
            yield (
                f"With {dates} returns for {assets} assets, some mixes look safe by luck, so the "
                "shrunken choice and forecasts understate risk. Give more dates or fewer assets."
            )
        vector, outlook = row["vector"], self.outlook
        seen, whole = (vector @ c @ vector for c in (outlook.past_covariance, outlook.covariance))
        if seen < _MOST_RISK * whole:
            yield (
                f"Late listings hide {1 - seen / whole:.0%} of these weights' variance from the "
                "history. The shrunken choice and forecasts add it back, but their quantiles are "
                'rough; trade_from="ready" uses only the dates when all were listed.'
            )
        if (sharpe := outlook.sharpe(vector)) > _HIGH_SHARPE:
            yield (
                f"Even with shrunken means, these weights count on a Sharpe ratio of {sharpe:.2f}, "
                "over twice the stock market's in the long run. If the history was one boom, "
                "held-out growth, the shrunken choice and forecasts all take it to go on. Give a "
                "longer history or allow less leverage, and check that costs has the rate on cash."
            )

    def expected(self, row: Row) -> Row:
        """Return a candidate's row with the figures to expect in place of those it had."""
        vector, outlook, aim = row["vector"], self.outlook, self.trials.objective
        growth = row["log_growth"] - outlook.optimism(vector)
        equivalent = row["certainty_equivalent"] - outlook.optimism(vector, aim.risk_aversion)
        expected = row | {"log_growth": growth, "certainty_equivalent": equivalent}
        if "value_at_risk" in row:
            ahead = self._ahead
            below = _log_left(row["value_at_risk"]) - row["log_growth"] * ahead
            quantile = growth * ahead + below * outlook.spread(vector, ahead)
            expected["value_at_risk"] = -math.expm1(quantile)
        return expected

    def forecast(
        self, row: Row, result: Result, horizon: Any, *, level: float, volatility: Any
    ) -> Forecast:
        """Forecast a candidate from its backtest, with the expected growth and its doubt."""
        checked_volatility(volatility)
        ahead, vector = as_horizon(horizon), row["vector"]
        years = _years_per(ahead.unit, result)
        if not vector.any():
            return _sure_forecast(result.final_value, row["log_growth"] * years, ahead, level)
        boundary = math.expm1(risk_path(result, self.trials.objective.horizon.unit).width)
        plain = forecast(result, horizon, level=level, boundary=boundary, volatility=volatility)
        if not self.had_choice:
            return plain
        optimism, densities = self.outlook.optimism(vector), {}
        for time, density in plain._densities.items():
            spread = self.outlook.spread(vector, time * years)
            if volatility is not None:
                spread = self._spread_from_today(vector, time * years, density)
            centre = density.mean - optimism * time * years
            returns = centre + spread * (density.returns - density.mean)
            densities[time] = replace(density, returns=returns, cell=spread * density.cell)
        note = (
            f"These weights were picked on the same history, so {optimism:.2%} a year is taken "
            "off their log growth as luck. The lattice keeps it."
        )
        return replace(plain, _densities=densities, notes=(*plain.notes, note, *self.warnings(row)))

    def _spread_from_today(self, vector: np.ndarray, ahead: float, density: Density) -> float:
        """Today's volatility already has the risk of late listings; add only what has faded."""
        outlook = self.outlook
        least = replace(outlook, past_covariance=outlook.covariance).spread(vector, ahead)
        own = math.sqrt(density.mass @ (density.returns - density.mean) ** 2)
        needed = outlook.deviation(vector, ahead) / max(own, 1e-12)
        return min(max(needed, least), outlook.spread(vector, ahead))

    @cached_property
    def _ahead(self) -> float:
        horizon = self.trials.objective.horizon
        return horizon.length * _years_per(horizon.unit, self.result)

    @cached_property
    def _model(self) -> Model:
        """Give the model's value at risk the tail that the best candidate's forecast has."""
        best, ahead = self.best, self._ahead
        tail = NormalDist().inv_cdf(self.trials.objective.level)
        variance = best["vector"] @ self.outlook.past_covariance @ best["vector"]
        if "value_at_risk" in best and variance > 1e-18:
            below = best["log_growth"] * ahead - _log_left(best["value_at_risk"])
            tail = below / math.sqrt(variance * ahead * (1 + ahead / self.sample.years))
        return Model(self.trials, self.vectors, self.most, ahead, tail)


def _log_left(loss: float) -> float:
    return math.log(max(1 - loss, 1e-300))


def _years_per(unit: str, result: Result) -> float:
    return (
        1.0 if unit == "years" else risk_path(result, "years").span / risk_path(result, unit).span
    )


def _sure_forecast(value: float, growth: float, ahead: Horizon, level: float) -> Forecast:
    density = Density(np.array([growth * ahead.length]), np.ones(1))
    return Forecast(
        value=value,
        level=checked_level(level),
        _horizon=ahead,
        _densities={ahead.length: density},
        _source="cash, at the history's mean rate",
    )
