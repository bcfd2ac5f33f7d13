"""A portfolio's values through time, as a backtest, its crossings or a series gives them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...datastore.door.dating import counts_time
from ...datastore.door.panels import as_panel
from ...datastore.door.sources import as_source
from ...engine.errors import InputError
from ...engine.inputs.prices import Prices
from ...engine.results.filtered import whole_record
from ...engine.results.record import STOP_TRIGGERS, record_in, series_keys
from ...engine.results.result import Result
from ...engine.results.summary import when
from ...engine.results.view import AccountView
from ...engine.rules.settings import Settings
from ...engine.run import run
from ...strategies.constant import BuyAndHold

_NEEDED = "time row elapsed level_before level_after observed scale trigger lower upper"
_UNEQUAL = 0.05  # of the two widths' sum; ratios of 1.05 and 0.95 are still alike


class History(NamedTuple):
    """The time, row and flow-adjusted value of each entry, and the money at the end."""

    times: pd.DatetimeIndex
    rows: np.ndarray
    values: np.ndarray
    value: float
    record: pd.DataFrame
    notes: tuple[str, ...]
    only_crossings: bool = False

    @property
    def own_width(self) -> float | None:
        """The log width of the symmetric boundary that made every crossing, if one did."""
        if not len(self.record) or (self.record["trigger"] != "boundary").any():
            return None
        up, down = self._widths()
        return float(up[0]) if np.allclose([up, down], up[0], rtol=1e-6, atol=0) else None

    @property
    def is_uneven(self) -> bool:
        """Whether the value is known only at crossings, and those are of differing sizes."""
        return self.only_crossings and len(self.record) > 0 and self.own_width is None

    @property
    def is_lopsided(self) -> bool:
        """Whether, on top of that, the rule itself treats gains and losses differently."""
        up, down = self._widths()
        is_tilted = (np.abs(up - down) > _UNEQUAL * (up + down)).any()
        return self.is_uneven and bool(
            is_tilted or self.record["trigger"].isin(STOP_TRIGGERS).any()
        )

    def _widths(self) -> tuple[np.ndarray, np.ndarray]:
        before, lower, upper = self.record[["level_before", "lower", "upper"]].to_numpy().T
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(upper / before), np.log(before / lower)


def history_of(data: Any) -> History:
    """Read a backtest, its crossing record or one dated series of values."""
    if isinstance(data, Result):
        _refuse_ruin(data.stopped_at)
        account = AccountView(data)
        funded = account.equity["value"] > 0  # the wait for a first deposit is no history
        times, rows = data.equity.index[funded], account.equity["row"][funded]
        growth = account.growth[funded]
        return History(times, rows, growth, data.final_value, data.crossings, data.notes)
    record = record_in(data)
    return _of_series(data) if record is None else _of_record(record)


def _of_series(data: Any) -> History:
    notes: list[str] = []
    panel = as_panel(data, notes=notes)
    if panel.shape[1] > 1 or not (panel.index.dtype.kind == "M" or counts_time(panel.index)):
        held = f"{panel.shape[1]} series" if panel.shape[1] > 1 else "values without dates"
        raise InputError(
            f"Give a backtest's result, its crossings or one dated Series of values, not {held}."
        )
    values = panel.iloc[:, 0].dropna()
    source = Prices.from_frames(values) if values.index.dtype.kind == "M" else as_source(values)
    history = history_of(run(source, BuyAndHold(), Settings(record="row")))
    return history._replace(value=float(values.iloc[-1]), notes=(*notes, *history.notes))


def _of_record(record: pd.DataFrame) -> History:
    if missing := set(_NEEDED.split()) - set(record):
        raise InputError(f"The crossings lack {', '.join(sorted(missing))}; keep every column.")
    notes: list[str] = []
    record, unfinished = whole_record(record, notes)
    record = record.sort_values(["row", "rows"], ascending=[True, False], kind="stable")
    spells = pd.concat([record, unfinished], ignore_index=True)
    if spells.empty or spells["elapsed"].dtype.kind != "m" or (spells["scale"] != "log").any():
        raise InputError("The crossings must come from a backtest, or dated values and log=True.")
    follows = spells["row"].diff().iloc[1:] == spells["rows"].iloc[1:]
    if not follows.all() or (spells[series_keys(spells)].nunique() > 1).any():
        raise InputError("Give consecutive crossings of one portfolio, each of them once.")
    _refuse_ruin(next(iter(spells.loc[spells["trigger"] == "ruin", "time"]), None))
    first = spells.iloc[0]
    times = pd.DatetimeIndex(spells["time"]).insert(0, first["time"] - first["elapsed"])
    rows = np.r_[first["row"] - first["rows"], spells["row"]]
    values = np.r_[first["level_before"], spells["level_after"].fillna(spells["observed"])]
    return History(times, rows, values, float(values[-1]), record, tuple(notes), True)


def _refuse_ruin(ended: pd.Timestamp | None) -> None:
    if ended is not None:
        raise InputError(
            f"The portfolio was ruined or emptied on {when(ended)}, so it has no growth to "
            "go on from. Use less leverage or smaller withdrawals, or end the prices earlier."
        )
