"""Which rows the calendar, a table's labels and the flows fall on."""

from calendar import isleap
from datetime import datetime, time, timedelta
from itertools import pairwise

from .inputs import Period, Row, in_force

DAY = timedelta(days=1)
INSTANT = timedelta(microseconds=1)
EPOCH = datetime(1970, 1, 1)
FIRST_MONDAY = datetime(1970, 1, 5)
NEARLY = timedelta(minutes=15)
MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}


def midnight(day):
    return datetime.combine(day, time())


def period_number(period, row):
    """Count periods from 1970."""
    if period.unit in ("minute", "hour"):
        units = (row.utc - EPOCH) // timedelta(**{f"{period.unit}s": 1})
    elif period.unit == "day":
        units = (row.time - EPOCH).days
    elif period.unit == "week":
        units = (row.time - FIRST_MONDAY).days // 7
    else:
        units = ((row.time.year - 1970) * 12 + row.time.month - 1) // MONTHS_IN[period.unit]
    return units // period.count


def expected_after(rows, sessions):
    """Return the row that is expected to follow the last."""
    last = rows[-1]
    dates = sorted({row.date for row in rows})
    if not last_date_is_over(rows, dates, sessions):
        return Row(last.time + INSTANT, {}, last.utc_offset)
    spacing = min(((later - day).days for day, later in pairwise(dates[-3:])), default=1)
    if spacing >= 26:
        day = (last.date.replace(day=15) + spacing * DAY).replace(day=1)
    elif spacing > 5:
        day = last.date + spacing * DAY
    elif sessions is not None:
        day = min(session for session in sessions if session > last.date)
    else:
        weekdays = {0, 1, 2, 3, 4} | {seen.weekday() for seen in dates}
        day = last.date + DAY
        while day.weekday() not in weekdays:
            day += DAY
    return Row(midnight(day), {}, last.utc_offset)


def last_date_is_over(rows, dates, sessions):
    last = rows[-1]
    if sessions and last.date in sessions and last.time >= sessions[last.date] - NEARLY:
        return True
    times = [{row.time for row in rows if row.date == day} for day in dates[-2:]]
    if all(len(of_date) == 1 for of_date in times):
        return True
    if len(dates) == 1:
        return False
    usual_close = datetime.combine(last.date, max(times[0]).time())
    return last.time >= usual_close - NEARLY


def period_falls_on(period, previous, row, following):
    """Tell whether `Every` falls on a row. The first has no `previous`."""
    neighbour = following if period.at == "end" else previous
    return neighbour is not None and period_number(period, neighbour) != period_number(period, row)


def calendar_fires(plan, previous, row, following):
    if any(period_falls_on(period, previous, row, following) for period in plan.periods):
        return True
    after = previous.time if previous else midnight(row.date) - INSTANT
    return any(after < day <= row.time for day in plan.dates)


def has_taken_effect(label, row, following, fill, has_opens):
    """Tell whether a table's row has been decided on by the close of `row`."""
    passed_by_next = following.time > last_moment(label)
    reached = row.time >= label.begins and (passed_by_next or label.ends is None)
    if reached or fill != "next" or not passed_by_next:
        return reached
    opens_later = (
        following.date > last_moment(label).date() and (following.date - row.date).days <= 5
    )
    return opens_later or not has_opens


def last_moment(label):
    return label.ends - INSTANT if label.ends else label.begins


def payments_due(flow, first, previous, row):
    """Return the factor by which `flow` is indexed, for each payment that falls on `row`."""
    if flow.every is None:
        return [1.0] if flow.on <= row.time and (not previous or previous.time < flow.on) else []
    if previous is None:
        return []
    period, factors = Period(flow.every), []
    for days in range(1, (row.date - previous.date).days + 1):
        day = midnight(previous.date) + days * DAY
        is_new = period_number(period, Row(day, {})) != period_number(period, Row(day - DAY, {}))
        if is_new and (flow.start or day) <= day <= (flow.end or day):
            factors.append(indexation(flow.indexed, first.time, day))
    return factors


def indexation(indexed, since, until):
    if isinstance(indexed, dict):
        return in_force(indexed, until) / in_force(indexed, since)
    return (1 + (indexed or 0.0)) ** (in_years(until) - in_years(since))


def in_years(moment):
    return moment.year + (moment.timetuple().tm_yday - 1) / (365 + isleap(moment.year))
