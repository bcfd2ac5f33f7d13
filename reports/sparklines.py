"""Each portfolio's growth and a small chart of its value, without loading any run."""

from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

SLICES = 60
MOST_CHARTS = 2000
_YEAR = pd.Timedelta(days=365)
_WIDTH, _HEIGHT = 240, 48  # twice the pixels, so that whole numbers will do
# The database thins the rows, so only each run's first and the last of each slice are held.
_SAMPLE = f"""
WITH wanted AS (SELECT unnest(?) AS run_id, unnest(?) AS first_ms, unnest(?) AS last_ms)
SELECT run_id, ceil({SLICES} * (epoch_ms(time) - first_ms) / greatest(last_ms - first_ms, 1)) slice,
    arg_max(value, row) AS value
FROM {{}} JOIN wanted USING (run_id) WHERE epoch_ms(time) <= last_ms
GROUP BY ALL ORDER BY ALL
"""


def with_growth(store: Any, outcomes: pd.DataFrame) -> pd.DataFrame:
    """Add each run's ``growth`` and ``start_time``, and whether it has changed since the batch."""
    runs = store.runs(history=True).set_index("run_id").reindex(outcomes["run_id"])
    runs, given = runs.set_axis(outcomes.index), outcomes.reindex(columns=["end", "value"])
    ends = pd.to_datetime([pd.Timestamp(end).tz_localize(None) for end in given["end"]])
    # A stored run's figures are those of its latest row, which a later batch may have added.
    is_same = runs["end_time"] == ends.floor("us")
    is_same &= np.isclose(runs["final_value"], given["value"].astype(float), 1e-9, 0)
    is_old = runs["end_time"] - runs["start_time"] >= _YEAR  # or a yearly rate would mislead
    return outcomes.assign(
        growth=runs["growth"].where(is_old, runs["total_return"]).where(is_same),
        has_moved_on=~is_same & ends.notna(),
        is_current=runs["is_current"],
        start_time=runs["start_time"],
        end_time=ends,
    )


def sparklines(store: Any, portfolios: pd.DataFrame) -> dict[str, Markup]:
    """Return a chart by run, up to the end that it had in the batch, given `with_growth`."""
    known = portfolios.dropna(subset=["start_time", "end_time"]).head(MOST_CHARTS)
    if known.empty:
        return {}
    spans = (pd.DatetimeIndex(known[end]).as_unit("ms").asi8 for end in ("start_time", "end_time"))
    table = "equity" if known["is_current"].all() else "history.equity"
    wanted = [known["run_id"].tolist(), *(span.tolist() for span in spans)]
    rows = store.query(_SAMPLE.format(table), wanted)
    slices, values = rows["slice"].to_numpy(float), rows["value"].to_numpy(float)
    runs = rows.groupby("run_id").indices
    return {run_id: _chart(slices[own], values[own]) for run_id, own in runs.items()}


def _chart(slices: np.ndarray, values: np.ndarray) -> Markup:
    """Draw values from the lowest to the highest, as far as the account lasted."""
    ended = np.flatnonzero((values <= 0) & np.maximum.accumulate(values > 0))
    last = ended[0] + 1 if len(ended) else len(values)
    slices, values = slices[:last], values[:last]
    spread = np.ptp(values)
    shares = (values - values.min()) / spread if spread > 1e-9 * abs(values[0]) else 0.5
    xs, ys = np.broadcast_arrays(slices * _WIDTH / SLICES, _HEIGHT * (1 - shares))
    points = " ".join(f"{x:.0f},{y:.0f}" for x, y in zip(xs.tolist(), ys.tolist(), strict=True))
    return Markup(
        '<svg class="{}" viewBox="-3 -3 {} {}" role="img"><title>From {:,.2f} to {:,.2f}</title>'
        '<path d="M{}h0"/></svg>'
    ).format("ended" if len(ended) else "", _WIDTH + 6, _HEIGHT + 6, values[0], values[-1], points)
