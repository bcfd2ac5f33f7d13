"""Reduces a run's log to a few running sums, a chunk at a time, so that none of it is kept."""

import numpy as np

from ...engine.jit import kernel, record_type
from ...engine.kernel.state import DATED, DAY, NEVER, RUNNING, Record
from ...engine.results.metrics import add_closes

# Where a run has got to. `growth` is the value of one unit, unmoved by flows. `peak` and `trough`
# see every recorded row. `cubes` and `fourths` sum powers of daily returns, for skew and kurtosis.
# `start_row` and `start_time` are those of the first deposit into an account without capital, and
# `held_row` and `held_time` those of the first position. `rate` was in force at the last close.
_OPENING = {
    **dict.fromkeys(("time", "day", "day_end", "first_day", "last_day", "tallied_to"), -NEVER),
    **{"start_row": 0, "start_time": -NEVER, "held_row": NEVER, "held_time": NEVER},
    **{"scale": 0.0, "growth": 1.0, "peak": 1.0, "trough": 1.0},
    **{"cubes": 0.0, "fourths": 0.0, "rate": 0.0, "year_days": 1.0},
}
COURSE = record_type([(name, type(value)) for name, value in _OPENING.items()])
CLOSE = record_type([("time", "i8"), ("day", "i8"), ("growth", "f8")])
_NEW_COURSE = np.array([tuple(_OPENING.values())], COURSE).tobytes()
_UNSET = -NEVER
_BLOCK = 512  # closes are summed so many at a time, while they are in the cache
_helper = kernel(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)


def new_course(capital: float) -> np.ndarray:
    """Return the course of a run that has not begun."""
    course = np.frombuffer(bytearray(_NEW_COURSE), COURSE)
    course["scale"] = capital
    return course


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


@_helper
def _take_flow(course: Record, flow: Record) -> None:
    if course.start_time == _UNSET:
        course.start_row, course.start_time, course.scale = flow.row, flow.time, flow.amount
    else:
        course.growth = flow.value_before / course.scale
        course.scale *= 1 + flow.amount / flow.value_before


@kernel(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _tally_closes(
    course: Record, tallies: np.ndarray, books: Record, closes: np.ndarray, rates: np.ndarray
) -> None:
    """Add closes to the sums, as far as the date of ruin."""
    ended = NEVER if books.status == RUNNING else books.restart_time
    growth, cash_returns = np.empty(_BLOCK), np.empty(_BLOCK)
    last, last_day, count, held = tallies[0].last, course.last_day, 0, 0
    cubes, fourths, tallied_to = course.cubes, course.fourths, course.tallied_to
    rate, next_rate, year_days = course.rate, 0, course.year_days
    while count < len(closes) and tallied_to < ended:
        close = closes[count]
        if held == _BLOCK:
            add_closes(tallies, growth, cash_returns)
            held = 0
        cash_returns[held] = 0.0
        if last > 0:
            change = close.growth / last - 1
            cubes += change**3
            fourths += change**4
            if rate != 0:
                cash_returns[held] = rate * (close.day - last_day) / year_days
        growth[held] = last = close.growth
        tallied_to, last_day = close.time, close.day
        while next_rate < len(rates) and rates[next_rate].time <= close.time:
            rate = rates[next_rate].amount
            next_rate += 1
        count, held = count + 1, held + 1
    if count == 0:
        return
    if course.first_day == _UNSET:
        course.first_day = closes[0].day
    course.last_day, course.tallied_to, course.rate = last_day, tallied_to, rate
    course.cubes, course.fourths = cubes, fourths
    add_closes(tallies, growth[:held], cash_returns)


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
    rates: np.ndarray,
    year_days: float,
) -> int:
    """Take in one chunk's log. Write the dates that it closes to `closes`, and count them."""
    course, books, count, flow = courses[0], books_array[0], 0, 0
    course.year_days = year_days
    if course.start_time == _UNSET and course.scale > 0:
        course.start_time = books.first_time
    for index in range(len(equity) if course.held_row == NEVER else 0):
        if equity[index].value != equity[index].cash:
            course.held_row, course.held_time = equity[index].row, equity[index].time
            break
    # The last turn is for the chunk's last row, which the log may hold back until the next chunk.
    for index in range(len(equity) + 1):
        is_logged = index < len(equity)
        time = equity[index].time if is_logged else books.time
        if time >= course.day_end:
            if course.day != _UNSET and course.start_time != _UNSET:
                _note_close(course, closes[count])
                count += 1
            _enter_date(course, time, first_day, day_starts)
        while is_logged and flow < len(flows) and flows[flow].row <= equity[index].row:
            _take_flow(course, flows[flow])
            flow += 1
        course.time = time
        if course.scale > 0:  # an emptied portfolio keeps its last growth
            course.growth = (equity[index].value if is_logged else books.value) / course.scale
        if is_logged:
            _note_drawdown(course)
    _tally_closes(course, tallies, books, closes[:count], rates)
    return count


@kernel
def finish(
    courses: np.ndarray, tallies: np.ndarray, books_array: np.ndarray, last_close: np.ndarray
) -> None:
    """Close the last date."""
    _note_drawdown(courses[0])
    _note_close(courses[0], last_close[0])
    _tally_closes(courses[0], tallies, books_array[0], last_close, np.empty(0, DATED))
