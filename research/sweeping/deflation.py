"""The deflated Sharpe ratio: is the best of many backtests better than luck?"""

from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...engine.errors import InputError, require_number
from .figures import sharpe_error
from .named import rows_by_name
from .returns import checked_returns, dates_in_cash, is_table, periods_per_year, sharpe_ratios

if TYPE_CHECKING:
    from ...stats.result import TestResult

_NORMAL = NormalDist()


def deflated_sharpe(sweep: Any, *, trials: float | None = None) -> "TestResult":
    """Test the highest Sharpe ratio in a sweep against the highest that luck would give.

    Parameters
    ----------
    sweep : DataFrame or 2-D array
        A table from `sweep`, or returns in excess of cash with a column per strategy.
    trials : float, optional
        How many independent strategies were tried; by default, as many as there are here.
        Raise it to count earlier sweeps.

    Returns
    -------
    TestResult
        ``statistic`` is the deflated Sharpe ratio, a probability; ``pvalue`` is one minus it.
        ``details`` has the ``best`` row or column, its ``sharpe`` and ``sharpe_error``, and the
        ``sharpe_by_luck`` that it had to beat. They are yearly, unless the returns have no dates.
        For a sweep's named returns, ``best`` is the row of its table, and ``strategy`` the name.

    References
    ----------
    Bailey and López de Prado (2014), "The deflated Sharpe ratio", Journal of Portfolio
    Management 40(5).
    """
    from ...stats.result import TestResult

    notes: list[str] = []
    table = sweep if _is_table(sweep) else _sharpe_table(sweep, notes)
    usable = table[np.isfinite(table["sharpe"]) & (table["sharpe_error"] > 0)]
    if usable.empty:
        raise InputError("No strategy has a Sharpe ratio; give 3 or more dates of varying returns.")
    trials = require_number("trials", len(usable) if trials is None else trials, at_least=1)
    best = usable.iloc[int(usable["sharpe"].argmax())]
    # One strategy shows nothing of the spread between trials; under the null it is its own error.
    spread = usable["sharpe"].std() if len(usable) > 1 else best["sharpe_error"]
    by_luck = float(spread * expected_maximum(trials))
    probability = _NORMAL.cdf((best["sharpe"] - by_luck) / best["sharpe_error"])
    if len(usable) < len(table):
        notes.append(f"{len(table) - len(usable)} strategies with no Sharpe ratio were left out.")
    if best.get("ruined", False):
        notes.append("The best strategy was ruined; its Sharpe ratio covers only the time before.")
    details = {
        "best": best.name.item() if isinstance(best.name, np.generic) else best.name,
        **({"strategy": best["strategy"]} if "strategy" in best else {}),
        "sharpe": float(best["sharpe"]),
        "sharpe_error": float(best["sharpe_error"]),
        "sharpe_by_luck": by_luck,
    }
    if rows := rows_by_name(sweep):
        details |= {"best": rows[best.name], "strategy": best.name}
    return TestResult(
        name="Deflated Sharpe ratio",
        statistic=probability,
        pvalue=1 - probability,
        null="the best Sharpe ratio is no more than the luck of so many trials",
        alternative="it is more",
        settings={"trials": int(trials) if trials.is_integer() else trials},
        details=details,
        notes=tuple(notes),
    )


def expected_maximum(trials: float) -> float:
    """Approximate the mean of the largest of so many independent standard normal draws."""
    if trials < 2:  # the approximation runs to minus infinity at 1, where the answer is 0
        return (trials - 1) * expected_maximum(2)
    lower, upper = (-_NORMAL.inv_cdf(1 / (trials * scale)) for scale in (1, np.e))
    return (1 - np.euler_gamma) * lower + np.euler_gamma * upper


def _is_table(sweep: Any) -> bool:
    if not is_table(sweep, "sharpe"):
        return False
    if "sharpe_error" not in sweep.columns:
        raise InputError("The sweep's table has lost its sharpe_error column; pass all of it.")
    return True


def _sharpe_table(given: Any, notes: list[str]) -> pd.DataFrame:
    returns, failed = checked_returns(given, 3, notes)
    values = returns.to_numpy()
    sharpe, centred = sharpe_ratios(values), values - values.mean(axis=0)
    sharpe[dates_in_cash(returns, given).all(axis=0)] = np.nan
    with np.errstate(all="ignore"):
        standard = centred / centred.std(axis=0)
        skew, kurtosis = (standard**3).mean(axis=0), (standard**4).mean(axis=0)
        errors = sharpe_error(sharpe, skew, kurtosis, len(values))
    table = pd.DataFrame({"sharpe": sharpe, "sharpe_error": errors}, returns.columns)
    left_out = pd.DataFrame(np.nan, failed, table.columns)
    return (
        pd.concat([table, left_out] if len(failed) else [table]) * periods_per_year(returns) ** 0.5
    )
