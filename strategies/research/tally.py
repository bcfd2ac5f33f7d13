"""Reduces a run's log to a few running sums, a chunk at a time, so that none of it is kept."""

import numpy as np

from ...engine.jit import kernel
from ...engine.kernel.state import DAY, NEVER, RUNNING, Record
from ...engine.results.metrics import add_closes

# Where a run has got to. `growth` is the value of one unit, unmoved by flows. `peak` and `trough`
# see every recorded row. `cubes` and `fourths` sum powers of daily returns, for skew and kurtosis.
COURSE = np.dtype(
    [(name, "i8") for name in ("time", "day", "day_end", "first_day", "last_day", "tallied_to")]
    + [(name, "f8") for name in ("scale", "growth", "peak", "trough", "cubes", "fourths")]
)
CLOSE = np.dtype([("time", "i8"), ("day", "i8"), ("growth", "f8")])
_UNSET = -NEVER
_helper = kernel(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)


def new_course(capital: float) -> np.ndarray:
    """Return the course of a run that has not begun."""
    return np.array([(*[_UNSET] * 6, capital, 1.0, 1.0, 1.0, 0.0, 0.0)], COURSE)


@_helper
def _enter_date(course: Record, time: int, first_day: int, day_starts: np.ndarray) -> None:
    if len(day_starts) == 0:
        course.day = time // DAY
        course.day_end = (course.day + 1) * DAY
        return
    day = max(course.day, first_day)
    while day_starts[day + 1 - first_day] <= time:
        day += 1
    course.day, course.day_end = day, day_starts[day + 1 - first_day]


@_helper
def _note_drawdown(course: Record) -> None:
    course.peak = max(course.peak, course.growth)
    if course.growth < course.trough * course.peak:
        course.trough = course.growth / course.peak


@_helper
def _note_close(course: Record, close: Record) -> None:
    close.time, close.day, close.growth = course.time, course.day, course.growth


@kernel(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _tally_closes(course: Record, tallies: np.ndarray, books: Record, closes: np.ndarray) -> None:
    """Add closes to the sums, as far as the date of ruin."""
    ended = NEVER if books.status == RUNNING else books.restart_time
    growth, last, count = np.empty(len(closes)), tallies[0].last, 0
    cubes, fourths, tallied_to = course.cubes, course.fourths, course.tallied_to
    while count < len(closes) and tallied_to < ended:
        if last > 0:
            change = closes[count].growth / last - 1
            cubes += change**3
            fourths += change**4
        growth[count] = last = closes[count].growth
        tallied_to = closes[count].time
        count += 1
    if count == 0:
        return
    if course.first_day == _UNSET:
        course.first_day = closes[0].day
    course.last_day, course.tallied_to = closes[count - 1].day, tallied_to
    course.cubes, course.fourths = cubes, fourths
    add_closes(tallies, 0, growth[:count], 1.0)


@kernel
def follow(
    courses: np.ndarray,
    tallies: np.ndarray,
    books_array: np.ndarray,
    equity: np.ndarray,
    flows: np.ndarray,
    first_day: int,
    day_starts: np.ndarray,
    closes: np.ndarray,
) -> int:
    """Take in one chunk's log. Write the dates that it closes to `closes`, and count them."""
    course, books, count, flow = courses[0], books_array[0], 0, 0
    # The last turn is for the chunk's last row, which the log may hold back until the next chunk.
    for index in range(len(equity) + 1):
        is_logged = index < len(equity)
        time = equity[index].time if is_logged else books.time
        if time >= course.day_end:
            if course.day != _UNSET:
                _note_close(course, closes[count])
                count += 1
            _enter_date(course, time, first_day, day_starts)
        while is_logged and flow < len(flows) and flows[flow].row <= equity[index].row:
            course.growth = flows[flow].value_before / course.scale
            course.scale *= 1 + flows[flow].amount / flows[flow].value_before
            flow += 1
        course.time = time
        if course.scale > 0:  # an emptied portfolio keeps its last growth
            course.growth = (equity[index].value if is_logged else books.value) / course.scale
        if is_logged:
            _note_drawdown(course)
    _tally_closes(course, tallies, books, closes[:count])
    return count


@kernel
def finish(
    courses: np.ndarray, tallies: np.ndarray, books_array: np.ndarray, last_close: np.ndarray
) -> None:
    """Close the last date."""
    _note_drawdown(courses[0])
    _note_close(courses[0], last_close[0])
    _tally_closes(courses[0], tallies, books_array[0], last_close)
