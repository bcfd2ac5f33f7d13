"""The largest sizes that arguments may ask for, so that a slip of the finger is refused at once."""

from typing import NamedTuple

from .errors import InputError


class Limit(NamedTuple):
    """The `most` of something, and what to do instead of asking for more."""

    most: int
    remedy: str

    def require(self, what: str, size: float) -> None:
        """Raise `InputError` if `what` has a `size` beyond the limit."""
        if not size <= self.most:
            shown = f"{int(size):,}" if size < 10**20 else "huge"
            raise InputError(f"{what} is {shown}, over the limit of {self.most:,}; {self.remedy}.")


DRAWS = Limit(1_000_000, "use fewer")
HALF_LIFE_DRAWS = Limit(200_000, "use fewer")  # each is kept for every root that is tried
DRAWN_VALUES = Limit(10**10, "use fewer draws or less data")
LAGS = Limit(2000, "use fewer, or sample the series less often")
LAGGED_VALUES = Limit(100_000_000, "lower either")
BREAKS = Limit(100, "look for fewer")
STEPS_AHEAD = Limit(10_000_000, "look less far ahead, or use a longer step=")
SPELL_STEPS = Limit(20_000_000, "use a longer step= or nearer boundaries")
COUNTS_BY_HORIZON = Limit(200_000_000, "use a longer step=, or count_distribution for one horizon")
ROWS = Limit(10**15, "no data is so long")
RUNS = Limit(1_000_000, "thin the grid, or run it in parts")
WEIGHT_VECTORS = Limit(100_000, "thin the grid, or leave it out for a search")
KEPT_CLOSES = Limit(400_000_000, "thin the grid, or use fewer dates")
PORTFOLIOS = Limit(100_000, "thin the grids, or split the file")
COMPARED = Limit(100, "sweep them first, and compare the few that matter")
PATHS = Limit(1_000_000, "use fewer; 10,000 fix a chance to within one percentage point")
PATH_PRICES = Limit(10**10, "use fewer paths or years, or monthly prices")
PATH_VALUES = Limit(100_000_000, "use fewer paths or years")
CANDIDATES = Limit(200, "give fewer, or leave it out for a search")
YEARS = Limit(200, "give a number of years, such as 30")
SIMULATED_PRICES = Limit(100_000_000, "give daily closes")
IMPACT_WINDOW = Limit(2520, "give a number of dates, such as 20")
THREADS = Limit(1024, "leave it out to use every core")

# A long series may have these many, whatever their product with its length.
USUAL_DRAWS = 2000
USUAL_LAGS = 24


def require_room_for_lags(argument: str, lags: int, rows: int) -> None:
    """Refuse a regression on more lagged values than an ordinary machine holds."""
    if lags > USUAL_LAGS:
        LAGGED_VALUES.require(f"{argument}={lags} times {rows:,} rows", int(lags) * rows)
