"""What the choice of a band returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...engine.results.display import ShownAsSummary, Summary
from ...engine.rules.triggers import Trigger
from ...strategies.constant import ConstantMix

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class BandChoice(ShownAsSummary):
    """The cost and the tracking error of many rebalancing rules, and the best of them.

    Attributes
    ----------
    table : DataFrame
        By rule: its ``kind``, and its ``band`` or period (``every``); its yearly ``cost``,
        ``tracking_error``, ``loss``, ``trades`` and ``turnover``; the ``excess_error``, which is
        the standard error of its loss less the best; the share of paths ``ruined``; and whether it
        is ``on_frontier`` and ``as_good`` as the best.
    rules : dict
        Each rule by its name in the table, as ``rebalance=`` takes it.
    weights, risk_aversion
        As they were given.
    basis : str
        The paths on which the rules were measured.
    notes : tuple of str
    """

    table: pd.DataFrame
    rules: dict[str, Trigger]
    weights: Any
    risk_aversion: float
    basis: str
    notes: tuple[str, ...]

    @property
    def name(self) -> str:
        """The name of the rule with the least loss."""
        return str(self.table["loss"].idxmin())

    @property
    def rule(self) -> Trigger:
        """That rule."""
        return self.rules[self.name]

    @property
    def strategy(self) -> ConstantMix:
        """The weights under that rule."""
        return ConstantMix(self.weights, self.rule)

    @property
    def frontier(self) -> pd.DataFrame:
        """The rules that no other beats in both cost and tracking error, from the most exact."""
        return self.table[self.table["on_frontier"]].sort_values("tracking_error")

    @property
    def best(self) -> pd.DataFrame:
        """The best rule of each kind, from the best of all."""
        ranked = self.table.sort_values("loss", kind="stable")
        return ranked[~ranked["kind"].duplicated()]

    @property
    def band_range(self) -> tuple[float, float]:
        """The narrowest and widest bands of the best kind that are as good; NaN if it has none."""
        table = self.table
        alike = table["band"][table["as_good"] & (table["kind"] == table.at[self.name, "kind"])]
        return float(alike.min()), float(alike.max())

    def summary(self) -> Summary:
        """Return the recommendation and the best of each kind, as text."""
        (low, high), best = self.band_range, self.best
        rows = [("Best", self.name)]
        if low < high:
            rows.append(("As good", f"bands of that kind from {100 * low:g}% to {100 * high:g}%"))
        if others := best.index[1:][best["as_good"].iloc[1:]].tolist():
            rows.append(("Also as good", ", ".join(others)))
        rows += [("Risk aversion", f"{self.risk_aversion:g}"), ("Measured on", self.basis)]
        forms = {"cost": "z.4%", "tracking_error": ".2%", "loss": ".4%", "trades": ",.1f"}
        shown = {
            name.replace("_", " "): ["ruined" if pd.isna(at) else format(at, form) for at in cells]
            for name, form in forms.items()
            for cells in [best[name].where(best["ruined"] == 0)]
        }
        table = pd.DataFrame(shown, best.index.rename(None))
        return Summary(
            "The best rebalancing rule of each kind, by yearly figures", rows, self.notes, [table]
        )

    def plot(self) -> "Figure":
        """Draw cost against tracking error for each kind of rule, and mark the best."""
        from ...reports import plot_frontier

        return plot_frontier(self).figure  # type: ignore[return-value]
