"""The assets' returns by date, from which every estimate of their means and risks is made."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...engine.errors import InputError
from ...engine.inputs.prices import Prices
from ...engine.results.metrics import DAYS_PER_YEAR
from ...engine.rules.currency import for_measuring
from ...engine.rules.settings import Settings
from ...engine.run import run
from ...strategies.constant import BuyAndHold
from .spacing import days_between, holes, last_change

FEWEST_DATES = 30


@dataclass(frozen=True, eq=False)
class Sample:
    """What holding each asset, and holding cash, returned on each date.

    Attributes
    ----------
    dates : DatetimeIndex
    returns : ndarray
        A row per date and a column per asset; zero where an asset has no price.
    cash : ndarray
    listed : ndarray
        Whether the asset's price had begun to move by that date.
    lengths : ndarray
        The time that each return covers, over the mean; all 1 if the dates are evenly spaced.
    per_year : float
        Dates in a year.
    first_date : Timestamp
        The date before these, from whose close the first return is measured.
    money : float
        The usual size of the account, on which the weight of a fixed fee depends.
    """

    dates: pd.DatetimeIndex
    returns: np.ndarray
    cash: np.ndarray
    listed: np.ndarray
    lengths: np.ndarray
    per_year: float
    first_date: pd.Timestamp
    money: float

    @classmethod
    def of(cls, prices: Prices, settings: Settings) -> "Sample":
        """Hold each asset and hold cash, so that dividends, rates and dates are the engine's."""
        currency = for_measuring(settings.currency)
        plain = Settings(record="day", market_zone=settings.market_zone, currency=currency)
        # The yearly fee takes as much from every portfolio, so it is no part of what cash earns.
        unbilled = replace(settings, costs=replace(settings.costs, yearly_fee=0.0))
        idle = run(prices, BuyAndHold(dict.fromkeys(prices.symbols, 0.0)), unbilled)
        if currency is not None:  # the rates need not reach back into the history
            plain = replace(plain, trade_from=idle.start)
        cash = idle.returns
        if len(cash) < FEWEST_DATES:
            raise InputError(
                f"{prices.label} covers {len(cash)} dates, and choosing a portfolio needs at least "
                f"{FEWEST_DATES}; give a longer history."
            )
        held = [run(prices, BuyAndHold({symbol: 1.0}), plain).returns for symbol in prices.symbols]
        returns = pd.concat(held, axis=1).reindex(cash.index).fillna(0).to_numpy()[1:]
        days = days_between(pd.DatetimeIndex(cash.index)).round()
        is_uneven = last_change(days) or holes(days).any()
        return cls(
            dates=pd.DatetimeIndex(cash.index[1:]),
            returns=returns,
            cash=cash.to_numpy()[1:],
            listed=np.logical_or.accumulate(returns != 0) | ~returns.any(axis=0),
            lengths=days / days.mean() if is_uneven else np.ones(len(days)),
            per_year=len(returns) * DAYS_PER_YEAR / (cash.index[-1] - cash.index[0]).days,
            first_date=cash.index[0],
            money=float(idle.equity[idle.equity > 0].mean())
            if settings.flows
            else settings.capital,
        )

    @property
    def years(self) -> float:
        """The length of the history."""
        return len(self.returns) / self.per_year

    @property
    def excess(self) -> np.ndarray:
        """Returns over cash, which stands in for an asset until it lists."""
        return (self.returns - self.cash[:, None]) * self.listed

    def moments(self, excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the yearly means and covariances of returns that are spaced as these are."""
        mean = excess.mean(axis=0)
        if np.ptp(self.lengths):
            excess = excess - np.outer(self.lengths, mean)
        return self.per_year * mean, self.per_year * np.atleast_2d(np.cov(excess.T))

    def take(self, rows: np.ndarray) -> "Sample":
        """Keep the dates at the given positions."""
        names = ("dates", "returns", "cash", "listed")
        kept = {name: getattr(self, name)[rows] for name in names}
        length = float(self.lengths[rows].mean())
        return replace(
            self, lengths=self.lengths[rows] / length, per_year=self.per_year / length, **kept
        )
