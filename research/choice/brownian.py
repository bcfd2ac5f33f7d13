"""Portfolio choice in closed form, for one asset that follows geometric Brownian motion.

A spell is the first exit of the log price from a corridor. Its Laplace transforms give the growth
and the certainty equivalent, and their inversion the distribution of the value.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...engine import limits
from ...engine.errors import InputError, require_number
from ...stats.distributions.brownian import brownian_upper_probability
from .corridor import boundary_after, price_for
from .density import Density, trimmed
from .forecasting import Forecast, checked_level
from .horizon import TRADING_DAYS, Horizon, as_horizon
from .renewal import FAN_POINTS
from .selection import Objective, PortfolioChoice, Row, chosen, left_out, numbers, widths

_DEVIATIONS = (2, 3, 5, 7, 10, 14, 20, 28, 40)
# Euler inversion (Abate and Whitt 1995): its error is about exp(-_SHIFT).
_SHIFT, _TERMS, _AVERAGED = 20.0, 40, 12


def brownian_portfolio(
    drift: float,
    volatility: float,
    *,
    fee: float = 0.0,
    risk_aversion: float = 1.0,
    weights: Any = None,
    boundaries: Any = None,
    deviations: Any = None,
    var_limit: float | None = None,
    level: float = 0.95,
    horizon: Any = "1y",
) -> PortfolioChoice:
    """Find the best weight and boundary under geometric Brownian motion, without simulation.

    Parameters
    ----------
    drift, volatility : float
        Yearly, in ``dP / P = drift dt + volatility dW``. Cash earns nothing, so give the drift in
        excess of the interest rate; growth is then in excess of it too.
    fee : float
        Share of each trade's value.
    weights : float or sequence of float, optional
        Those to try. By default a hundred steps from cash to twice Merton's weight,
        ``drift / (risk_aversion * volatility**2)``.
    risk_aversion, boundaries, deviations, var_limit, level, horizon
        As in `optimal_portfolio`. By default, nine boundaries from 2 to 40 deviations are tried.

    Returns
    -------
    PortfolioChoice
        Its forecasts start from a value of 1, just after a rebalance.

    References
    ----------
    Farkas (2016), section 3.3.1.
    """
    objective = Objective.checked(risk_aversion, var_limit, level, horizon)
    hint = " Give a fraction: 0.05 is 5%."
    market = _Market(
        require_number("drift", drift, hint=hint),
        require_number("volatility", volatility, above=0, hint=hint),
        require_number("fee", fee, at_least=0, below=1, hint=hint),
    )
    if weights is None:
        merton = drift / (risk_aversion * volatility**2)
        weights = [float(f"{weight:.4g}") + 0.0 for weight in merton * np.linspace(0, 2, 101)]
    sizes, in_deviations = widths(boundaries, deviations, _DEVIATIONS)
    rows, reasons = [], []
    tried = numbers("weights", weights)
    limits.RUNS.require("The number of weights times boundaries", len(tried) * len(sizes))
    for weight in (round(each, 10) for each in tried):
        for size in sizes if weight else sizes[:1]:
            try:
                boundary = market.boundary(weight, size) if in_deviations else size
                rows.append(_evaluate(market, weight, boundary, objective))
            except InputError as error:
                reasons.append(str(error))
    notes = left_out(reasons, len(rows))
    if boundaries is None and deviations is None:  # the usual grid need not suit every weight
        notes = ()
    best = objective.best(rows)
    forecast = partial(_forecast, market, best["weights"], best["boundary"])
    return chosen(rows, objective, forecast, notes)


@dataclass(frozen=True)
class _Spell:
    """A corridor for the log price, in units of its yearly volatility, turned so that up is a gain.

    `width` is the logarithm of the value's boundary ratio, and `log_move` the change in the log
    price for a unit of that corridor.
    """

    above: float
    below: float
    pull: float
    width: float
    log_move: float

    @property
    def upper_probability(self) -> float:
        return brownian_upper_probability(self.above, self.below, self.pull)

    @property
    def mean_time(self) -> float:
        if abs(self.pull) * (self.above + self.below) < 1e-7:
            return self.above * self.below
        return (self.upper_probability * (self.above + self.below) - self.below) / self.pull

    def exits(self, discount: Any) -> tuple[Any, Any]:
        """Return ``E[exp(-discount * time); up]``, and the same for down."""
        root = self._root(discount)
        whole = np.expm1(-2 * root * (self.above + self.below))
        up = np.exp((self.pull - root) * self.above) * np.expm1(-2 * root * self.below)
        down = np.exp((-self.pull - root) * self.below) * np.expm1(-2 * root * self.above)
        return up / whole, down / whole

    def inside(self, discount: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return the Laplace transform of the density at `levels` of a spell still open."""
        root = self._root(discount)
        low, high = np.minimum(levels, 0) + self.below, self.above - np.maximum(levels, 0)
        walls = np.expm1(-2 * root * low) * np.expm1(-2 * root * high)
        free = np.exp(self.pull * levels - root * np.abs(levels)) / root
        return free * walls / -np.expm1(-2 * root * (self.above + self.below))

    def _root(self, discount: Any) -> Any:
        return np.sqrt(self.pull**2 + 2 * discount + 1e-100j)


@dataclass(frozen=True)
class _Market:
    drift: float
    volatility: float
    fee: float

    def boundary(self, weight: float, deviations: float) -> float:
        move = deviations * self.volatility / math.sqrt(TRADING_DAYS)
        return boundary_after(weight, move, self.fee)

    def spell(self, weight: float, boundary: float) -> _Spell:
        if abs(weight) * self.fee >= 0.5:
            raise InputError(f"A weight of {weight:g} would cost half the capital in fees.")
        if math.isinf(boundary):
            raise InputError(f"A weight of {weight:g} is ruined before that many deviations.")
        ratios = (1 + boundary, 1 / (1 + boundary))
        gain, loss = (price_for(weight, ratio, self.fee) for ratio in ratios)
        if min(gain, loss) <= 0:
            raise InputError(
                f"At a weight of {weight:g}, no price takes the value to a boundary of "
                f"{boundary:g}; narrow it."
            )
        log_move = math.copysign(self.volatility, weight)
        above, below = math.log(gain) / log_move, -math.log(loss) / log_move
        pull = (self.drift - self.volatility**2 / 2) / log_move
        return _Spell(above, below, pull, math.log1p(boundary), log_move)


def _evaluate(market: _Market, weight: float, boundary: float, objective: Objective) -> Row:
    row: Row = {"weights": weight, "leverage": weight, "boundary": None}
    row |= {"log_growth": 0.0, "certainty_equivalent": 0.0, "frequency": 0.0}
    if weight:
        spell = market.spell(weight, boundary)
        frequency, kelly_ratio = 1 / spell.mean_time, 2 * spell.upper_probability - 1
        growth = frequency * kelly_ratio * spell.width
        row |= {"boundary": boundary, "frequency": frequency, "kelly_ratio": kelly_ratio}
        row["log_growth"] = row["certainty_equivalent"] = growth
        if abs(objective.risk_aversion - 1) > 1e-6:
            row["certainty_equivalent"] = _certainty_equivalent(spell, 1 - objective.risk_aversion)
    if objective.var_limit is not None:
        density = _density(market, weight, boundary, _years(objective.horizon))
        row["value_at_risk"] = density.value_at_risk(objective.level)
    return row


def _certainty_equivalent(spell: _Spell, power: float) -> float:
    """Solve ``E[ratio**power * exp(-discount * time)] = 1``; utility grows at that discount."""
    from scipy.optimize import brentq

    def excess(discount: float) -> float:
        up, down = spell.exits(discount)
        stake = power * spell.width
        return float(up.real * np.exp(stake) + down.real * np.exp(-stake) - 1)

    # The transforms grow without bound as the discount falls to the slowest rate of decay.
    pole = -(spell.pull**2 + (math.pi / (spell.above + spell.below)) ** 2) / 2
    highest = 1 / spell.mean_time
    while excess(highest) > 0:
        highest *= 4
    return float(brentq(excess, pole * (1 - 1e-12), highest, xtol=1e-14)) / power


def _density(market: _Market, weight: float, boundary: float | None, years: float) -> Density:
    """Invert the joint transform of the net count and of the place within the open spell."""
    if not weight or boundary is None:
        return Density(np.zeros(1), np.ones(1))
    spell = market.spell(weight, boundary)
    crossings = years / spell.mean_time
    reach = math.ceil(abs(2 * spell.upper_probability - 1) * crossings + 9 * crossings**0.5 + 4)
    counts = np.arange(-reach, reach + 1)[:, None]
    cells = 2 * math.ceil(np.clip(100 / math.sqrt(crossings), 8, 2000) / 2)
    # Edges of equal cells in the log value, which is taken net of the cost of rebalancing.
    returns = np.linspace(-spell.width, spell.width, 2 * cells + 1)
    prices = [price_for(weight, ratio, market.fee) for ratio in np.exp(returns)]
    edges = np.log(prices) / spell.log_move

    discounts, coefficients = _euler_nodes(years)
    up, down = spell.exits(discounts)
    root = np.sqrt(1 - 4 * up * down)
    restarts = (2 * np.where(counts > 0, up, down) / (1 + root)) ** np.abs(counts) / root
    inside = spell.inside(discounts[:, None], (edges[:-1] + edges[1:]) / 2) * np.diff(edges)
    joint = ((restarts * coefficients) @ inside).real
    mass = np.r_[joint[:, :cells].ravel(), np.zeros(cells)]
    mass[cells:] += joint[:, cells:].ravel()
    cell = spell.width / cells
    return trimmed(cell * (np.arange(len(mass)) + 0.5) - (reach + 1) * spell.width, mass, cell)


def _euler_nodes(years: float) -> tuple[np.ndarray, np.ndarray]:
    """Return where to evaluate a Laplace transform, and the weights that invert it at `years`."""
    from scipy.special import bdtrc

    terms = np.arange(_TERMS + _AVERAGED + 1)
    taper = np.r_[0.5, np.ones(_TERMS), bdtrc(np.arange(_AVERAGED), _AVERAGED, 0.5)]
    nodes = (_SHIFT / 2 + 1j * np.pi * terms) / years
    return nodes, math.exp(_SHIFT / 2) / years * (-1.0) ** terms * taper


def _years(horizon: Horizon) -> float:
    if horizon.unit != "years":
        raise InputError("A Brownian model has no rows; give a horizon such as '1y' or '14 days'.")
    return horizon.length


def _forecast(
    market: _Market,
    weight: float,
    boundary: float | None,
    horizon: Any,
    *,
    level: float,
    volatility: Any,
) -> Forecast:
    if volatility is not None:
        raise InputError(
            f"volatility={volatility!r} has no meaning in a Brownian model, whose volatility is "
            "constant; give it to brownian_portfolio."
        )
    ahead = as_horizon(horizon)
    times = np.linspace(0, _years(ahead), FAN_POINTS + 1)[1:].tolist()
    return Forecast(
        value=1.0,
        level=checked_level(level),
        _horizon=ahead,
        _densities={years: _density(market, weight, boundary, years) for years in times},
        _source=f"geometric Brownian motion, weight {weight:g}",
    )
