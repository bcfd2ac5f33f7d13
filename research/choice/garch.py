"""The distribution of a log return from today's volatility, which reverts and varies by GARCH.

Shocks are drawn from the history's own, as in filtered historical simulation, but nothing is
simulated. The variance moves on a grid, and each step multiplies the return's characteristic
function, held for every variance, by one matrix per frequency.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from ...engine.errors import InputError
from .density import Density, trimmed
from .horizon import Horizon
from .path import ValuePath
from .renewal import FAN_POINTS, fan_steps
from .returns import Returns

_CELLS, _VARIANCES = 2048, 48
_MOST_PERSISTENCE = 0.999
# Shocks are grouped, and then smoothed, over this many deviations.
_SHOCK_WIDTH = 0.15
_LAGS = 5
# Chance alone gains this much log likelihood about once in a hundred histories.
_WORTHWHILE_GAIN = 4.5
# The model agrees with the latest returns if it goes this far from the usual towards them.
_FOLLOWS = 0.5


@dataclass(frozen=True, eq=False)
class Garch:
    """A variance v that each shock turns into ``floor + growth * v``.

    Attributes
    ----------
    shocks, growth : ndarray
        Past returns over their expected deviation, standardised; and the growth that each brings.
    usual, today, highest : float
        The variance of a step: on average, for the next one, and at its peak in the history.
    """

    shocks: np.ndarray
    growth: np.ndarray
    usual: float
    today: float
    highest: float

    @property
    def persistence(self) -> float:
        """The share of its distance from the usual that the variance keeps in a step."""
        return float(self.growth.mean())

    @property
    def floor(self) -> float:
        """What makes the variance revert to the usual."""
        return self.usual * (1 - self.persistence)

    def variance_ratios(self, steps: np.ndarray) -> np.ndarray:
        """Return the factor by which autocorrelation changes the variance of so many steps."""
        lags, shocks = np.arange(1, _LAGS + 1), self.shocks
        correlations = np.array([shocks[lag:] @ shocks[:-lag] for lag in lags]) / len(shocks)
        strength = len(shocks) * correlations @ correlations
        correlations *= 1 - _LAGS / max(strength, _LAGS)  # take out the part that is chance
        return np.maximum(1 + 2 * (1 - lags / steps[:, None]).clip(0) @ correlations, 0.05)


@dataclass(frozen=True)
class Filter:
    """The recursion of Glosten, Jagannathan and Runkle (1993), where falls may weigh more."""

    first: float
    floor: float
    response: float = 0.0
    after_fall: float = 0.0
    kept: float = 0.0

    def variances(self, returns: np.ndarray) -> np.ndarray:
        """Return the variance expected of each return from those before it, and of the next."""
        from scipy.signal import lfilter

        return lfilter([1], [1, -self.kept], np.r_[self.first, self.floor + self._news(returns)])

    def model(self, returns: np.ndarray) -> Garch:
        """Return the model that goes on from `returns` with their own shocks."""
        variances, usual = self.variances(returns), float(np.mean(returns**2))
        shocks = returns / np.sqrt(variances[:-1])
        growth, spread = (self.kept + self._news(shocks)).clip(0), shocks.var()
        if growth.any():
            # Estimates often come out explosive; the history's own variance bounds them.
            most = np.clip(1 - self.floor * spread / usual, 1e-6, _MOST_PERSISTENCE)
            growth *= min(most / growth.mean(), 1)
        standard = (shocks - shocks.mean()) / np.sqrt(spread)
        return Garch(standard, growth, usual, spread * variances[-1], spread * variances.max())

    def _news(self, returns: np.ndarray) -> np.ndarray:
        return (self.response + self.after_fall * (returns < 0)).clip(0) * returns**2


def fit_filter(returns: np.ndarray) -> Filter:
    """Fit by maximum likelihood, and keep a constant variance if that does nearly as well."""
    from arch.univariate import GARCH, ConstantVariance, Normal, StudentsT, ZeroMean

    usual = float(np.mean(returns**2))
    scaled = returns / np.sqrt(usual)
    # Student's t resists outliers, but chases zero variance where many returns are the same.
    law = Normal if _often_still(returns) else StudentsT
    with warnings.catch_warnings(action="ignore"):
        changing, constant = (
            ZeroMean(scaled, volatility=process, distribution=law(), rescale=False).fit(
                disp="off", show_warning=False
            )
            for process in (GARCH(o=1), ConstantVariance())
        )
    if not changing.loglikelihood > constant.loglikelihood + _WORTHWHILE_GAIN:
        return Filter(usual, usual)
    floor, response, after_fall, kept = changing.params.to_numpy()[:4]
    first = np.asarray(changing.conditional_volatility)[0] ** 2
    return Filter(usual * first, usual * floor, response, after_fall, kept)


def _often_still(returns: np.ndarray) -> bool:
    return bool(np.quantile(np.abs(returns - np.median(returns)), 0.2) < 0.02 * returns.std())


def densities_from_today(
    path: ValuePath, returns: Returns, horizon: Horizon, given: float | None
) -> tuple[dict[float, Density], str, tuple[str, ...]]:
    """Return the fan, its source and notes; `given` is a yearly volatility in place of today's."""
    returns.require_enough()
    count, growth, share = len(returns.values), path.log_growth, 1.0
    if not returns.values.std() > 1e-12:
        raise InputError("The value grows at a constant rate; leave out volatility=.")
    model, notes = fit_filter(returns.values).model(returns.values), []
    usual = np.sqrt(model.usual * returns.per_year)
    if part := returns.stretch:
        growth, share = part.log_growth, part.share
        notes.append(
            f"{part.fault}, so volatility is fitted to {count:,} evenly spaced returns, in "
            f"{share:.0%} of the history's time. The growth is that of the whole history."
        )
    if given is not None:
        model = replace(model, today=given**2 / returns.per_year)
    if not model.persistence:
        model = replace(model, usual=model.today)
        held = "the usual" if given is None else "the given"
        notes.append(f"The history shows no clustering, so {held} volatility is held throughout.")
    today = np.sqrt(model.today * returns.per_year)
    if given is None:
        notes += _disagreement(today, returns)
    if returns.from_crossings:
        notes.append(
            "Crossings alone show a change of volatility late. For a short horizon, give the "
            "backtest's result."
        )
    elif given is None and _often_still(returns.values):
        notes.append(
            "The value often stood still, as in cash, and today's volatility is read from returns, "
            "not holdings. If those have just changed, give their volatility as a number."
        )
    steps = max(round(returns.steps), 1)
    stretch = max(returns.steps, 1) / steps  # for a horizon that is no whole number of steps
    densities, wanted = {}, fan_steps(steps, FAN_POINTS)
    for ahead, density in return_densities(model, wanted, stretch, share).items():
        time = horizon.length * ahead / steps
        densities[time] = replace(density, returns=density.returns + growth * time)
    source = f"{count:,} returns; volatility {today:.1%} today, {usual:.1%} usually"
    return densities, source, tuple(notes)


def _disagreement(today: float, returns: Returns) -> list[str]:
    """Speak up where the default calls today unusual, and the model does not follow it."""
    if not (unusual := returns.unusual_today()):
        return []
    recent, usual = unusual
    if (today - usual) / (recent - usual) > _FOLLOWS:
        return []
    return [
        f"The latest returns show a volatility of {recent:.1%} a year, but the model starts from "
        f"{today:.1%}, as it finds little sign in the history that such a spell lasts. If you "
        f"expect this one to, the forecast is too {'wide' if recent < today else 'narrow'}: give "
        f"volatility={recent:.2g}, or the command --volatility {recent:.2g}."
    ]


def return_densities(
    model: Garch, wanted: list[int], stretch: float = 1, share: float = 1
) -> dict[int, Density]:
    """Return the law of the sum of each wanted number of returns, with the growth's error.

    The model's shocks cover `share` of the time over which the growth was measured.
    """
    from scipy.fft import irfft

    last, count = wanted[-1], len(model.shocks) / share
    expected = model.usual + (model.today - model.usual) * model.persistence ** np.arange(last)
    deviation = np.sqrt(expected.sum() + model.usual * last**2 / count)
    jump = np.abs(model.shocks).max() * np.sqrt(expected.max())
    cell = 2 * (16 * deviation + 1.5 * jump) / _CELLS
    frequencies = 2 * np.pi * np.fft.rfftfreq(_CELLS, cell)
    variances, start = _variance_grid(model)
    transfer = _transfer(model, variances, frequencies)
    state = np.zeros((len(frequencies), 1, len(variances)), np.complex128)
    state[:, 0, start] = 1
    scales = np.sqrt(stretch * model.variance_ratios(np.array(wanted)))
    densities = {}
    for done, ahead, scale in zip([0, *wanted], wanted, scales, strict=False):
        for _ in range(ahead - done):
            state = state @ transfer[: len(state)]
            # High frequencies die out as returns add up.
            state = state[: np.flatnonzero(np.abs(state).sum(axis=(1, 2)) > 1e-11)[-1] + 1]
        widening = np.exp(-((frequencies[: len(state)] * ahead) ** 2) * model.usual / count / 2)
        mass = np.fft.fftshift(irfft(state.sum(axis=(1, 2)) * widening, _CELLS))
        width = cell * float(scale)
        densities[ahead] = trimmed(width * (np.arange(_CELLS) - _CELLS // 2), mass, width)
    return densities


def _variance_grid(model: Garch) -> tuple[np.ndarray, int]:
    """Return variances in a constant ratio, and which of them is today's."""
    if not model.persistence:
        return np.array([model.today]), 0
    lowest = min(model.floor / (1 - model.growth.min()), model.today)
    highest = 4 * max(model.highest, model.today)
    lowest = max(lowest, min(highest * 1e-6, model.today))
    spacing = np.log(highest / lowest) / (_VARIANCES - 2)
    start = int(np.ceil(np.log(model.today / lowest) / spacing))
    return model.today * np.exp(spacing * (np.arange(_VARIANCES) - start)), start


def _transfer(model: Garch, variances: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Return the transform of one step's return, by frequency and variance before and after."""
    _, group, sizes = np.unique(
        np.floor(model.shocks / _SHOCK_WIDTH), return_inverse=True, return_counts=True
    )
    chances = sizes / sizes.sum()
    shocks, growth = (np.bincount(group, each) / sizes for each in (model.shocks, model.growth))
    shocks *= np.sqrt((1 - _SHOCK_WIDTH**2) / (chances @ shocks**2))
    nodes = np.arange(len(variances))
    transfer = np.zeros((len(frequencies), len(nodes), len(nodes)), np.complex128)
    for node, variance in enumerate(variances):
        # Sharing each new variance between its two neighbours keeps its mean.
        after = np.interp(model.floor + growth * variance, variances, nodes)
        shares = chances[:, None] * (1 - np.abs(after[:, None] - nodes)).clip(0)
        smoothing = np.exp(-((frequencies * _SHOCK_WIDTH) ** 2) * variance / 2)
        smoothing = smoothing[smoothing > 1e-13, None]
        turns = np.ones((len(smoothing), len(shocks)), np.complex128)
        turns[1:] = np.exp(-1j * frequencies[1] * np.sqrt(variance) * shocks)
        transfer[: len(turns), node] = smoothing * (turns.cumprod(axis=0) @ shares)
    return transfer
