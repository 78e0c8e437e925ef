"""From a list of cases, or of counts, to the cells of a triangle."""

import math
from typing import Any, NamedTuple

import numpy as np

from hivcore._types import BoolArray, Column, FloatArray, IntArray, Label
from hivcore.inputs.columns import LARGEST_COUNT, Columns
from hivcore.inputs.errors import DataError, check_choice, check_count, warn
from hivcore.surveillance.axis import WEEKDAYS, YEARS, TimeAxis, read_days, whole_days
from hivcore.surveillance.cells import MOST_PERIODS, Cells, check_size
from hivcore.surveillance.time_checks import check_period, check_unit, refuse_codes

#: A longer span of dates is a mistyped year.
MOST_YEARS = 150


class Rules(NamedTuple):
    """The options of `ReportingTriangle.from_cases` that are not columns."""

    period: str | float
    as_of: Any
    since: Any
    max_delay: int | None
    week_start: str
    unit: str | None
    early: str
    late: str
    partial: str
    negative: str

    def check(self) -> None:
        """Refuse values that no data could make valid."""
        check_choice("early", self.early, ("error", "zero", "drop"))
        check_choice("late", self.late, ("drop", "last", "error"))
        check_choice("partial", self.partial, ("drop", "keep", "error"))
        check_choice("negative", self.negative, ("error", "absorb"))
        check_choice("week_start", str(self.week_start).casefold(), WEEKDAYS)
        check_choice("unit", self.unit, (None, *YEARS))
        if self.max_delay is not None:
            check_count("max_delay", self.max_delay, 0, MOST_PERIODS)
        if isinstance(self.period, str):
            check_choice("period", self.period, tuple(YEARS))
        elif not 0 < self.period < np.inf:
            raise ValueError(f"period must be a name or a width above 0, not {self.period!r}.")


class _Reports(NamedTuple):
    """Every row of the table. Dates are whole days since 1970."""

    #: The rows that have their dates and group. The others hold a stand-in.
    complete: BoolArray
    event: FloatArray
    #: None where delays were given in place of report dates.
    report: FloatArray | None
    #: The periods of the events and of the reports.
    occurred: IntArray
    arrived: IntArray
    early: BoolArray
    #: NaN where a count is empty.
    cases: FloatArray
    group: IntArray
    groups: list[Label] | None
    axis: TimeAxis


def tabulate(columns: Columns, rules: Rules, given: dict[str, Column]) -> Cells:
    """Count the reports by group, period and delay. `given` holds the column arguments."""
    rules.check()
    if (given["report_date"] is None) == (given["delay"] is None):
        raise ValueError("Give either report_date or delay.")
    source = "report_date" if given["delay"] is None else "delay"
    rows = _read(columns, rules, given, source)
    adjustments: dict[str, int] = {}

    def tally(key: str, which: BoolArray) -> None:
        adjustments[key] = abs(int(np.nansum(rows.cases[which])))

    last, known = _last_period(rows, rules)
    arrived = np.maximum(rows.arrived, rows.occurred)
    used = rows.complete & known & (arrived <= last)
    tally("not_yet_reported", rows.complete & ~known)
    partial = rows.complete & known & ~used
    tally("partial", partial)
    # An empty count is a cell not yet seen only if it lies after the last period.
    columns.require(used & np.isnan(rows.cases), "count")
    used &= ~np.isnan(rows.cases)
    adjustments["missing"] = columns.dropped
    if rules.since is not None:
        first = int(rows.axis.containing(_option(rules.since, "since", rows.axis))[0])
        tally("before_since", used & (rows.occurred < first))
        used &= rows.occurred >= first
    if not used.any():
        raise DataError(
            "No report falls in a period that is over and was asked for",
            remedy='Check as_of and since, choose a shorter period, or use partial="keep".',
        )
    if rules.since is None:
        first = int(rows.occurred[used].min())
    _check_span(columns, rows, used, (first, last), source)

    tally("early_dropped" if rules.early == "drop" else "early_zeroed", used & rows.early)
    if rules.early == "drop":
        used &= ~rows.early
    lag = arrived - rows.occurred
    longest = int(lag[used].max(initial=0) if rules.max_delay is None else rules.max_delay)
    late = used & (lag > longest)
    if rules.late == "error":
        remedy = 'Raise max_delay, or use late="drop" or late="last".'
        columns.refuse(late & (rows.cases != 0), "The delay is above max_delay", source, remedy)
    tally("late_moved" if rules.late == "last" else "late_dropped", late)
    if rules.late != "last":
        used &= ~late
    tally("negative", used & (rows.cases < 0))

    shape = (len(rows.groups or [0]), last - first + 1, longest + 1)
    check_size(*shape, "Check the dates and the group, or set max_delay or a longer period.")
    cell = (rows.group * shape[1] + rows.occurred - first) * shape[2] + np.minimum(lag, longest)
    values = np.bincount(cell[used], rows.cases[used], math.prod(shape)).astype(float)
    values = values.reshape(shape)
    values[:, np.arange(shape[1], 0, -1)[:, None] <= np.arange(shape[2])] = np.nan
    partial &= (rows.occurred >= first) & (rows.occurred <= last) & (lag <= longest)
    partial &= np.isfinite(rows.cases)
    pending = np.bincount(cell[partial] // shape[2], rows.cases[partial], shape[0] * shape[1])
    return Cells.checked(
        values,
        rules.negative == "absorb",
        axis=rows.axis.shifted(first),
        groups=None if rows.groups is None else tuple(rows.groups),
        pending=np.maximum(pending, 0.0).reshape(shape[:2]) if partial.any() else None,
        adjustments={key: n for key, n in adjustments.items() if n},
    )


def _read(columns: Columns, rules: Rules, given: dict[str, Column], source: str) -> _Reports:
    event, dated = _read_times(columns, given["event_date"], "event_date")
    axis = _axis(rules, dated)
    if source == "delay":
        other = columns.numbers(given[source], source)
        remedy = "A delay is a whole number of periods."
        columns.refuse(other > np.floor(other), "The delay is fractional", source, remedy)
    else:
        other, also_dated = _read_times(columns, given[source], source)
        if also_dated != dated and not (np.isnan(other).all() or np.isnan(event).all()):
            raise DataError("event_date and report_date must both be dates, or both be numbers")
    if not dated and isinstance(rules.period, str):
        remedy = "Numbers count periods, unless period gives their width, such as period=0.25."
        for times, argument in (event, "event_date"), (other, source):
            columns.refuse(times > np.floor(times), "The time is fractional", argument, remedy)
    cases = _read_cases(columns, given["count"], rules.negative)
    group, groups = np.zeros(len(event), dtype=np.int64), None
    if given["group"] is not None:
        group, groups = columns.labels(given["group"], "group")
    complete = columns.spread(columns.keep(np.ones(len(event), dtype=bool)))
    if groups is not None:
        group[complete], groups = columns.keep_labels(group, groups)
    event, other = (np.where(complete, each, each[complete.argmax()]) for each in (event, other))

    if dated:
        check_period(event, axis)
    else:
        refuse_codes(
            event if source == "delay" else np.append(event, other), columns.name("event_date")
        )
    occurred = axis.containing(event)
    if source == "delay":
        report, early = None, other < 0
        arrived = occurred + np.clip(other, -1e15, 1e15).astype(np.int64)
    else:
        report, early, arrived = other, other < event, axis.containing(other)
    if rules.early == "error":
        remedy = 'Correct the dates, or use early="zero" or early="drop".'
        columns.refuse(early & (np.abs(cases) > 0), "A report precedes its event", source, remedy)
    return _Reports(complete, event, report, occurred, arrived, early, cases, group, groups, axis)


def _read_times(columns: Columns, column: Column, argument: str) -> tuple[FloatArray, bool]:
    times, dated = columns.times(column, argument)
    columns.refuse(np.isinf(times), "The time is infinite", argument)
    return (whole_days(times) if dated else times), dated


def _read_cases(columns: Columns, count: Column, negative: str) -> FloatArray:
    if count is None:
        return np.ones(columns.n_rows)
    cases = columns.numbers(count, "count", required=False)
    columns.refuse(cases > np.floor(cases), "The count is fractional", "count", "A count is whole.")
    columns.refuse(np.abs(cases) > LARGEST_COUNT, "The count is too large", "count")
    if negative == "error":
        remedy = 'If it corrects earlier reports, use negative="absorb".'
        columns.refuse(cases < 0, "The count is negative", "count", remedy)
    return cases


def _axis(rules: Rules, dated: bool) -> TimeAxis:
    if not dated:
        if isinstance(rules.period, str):
            check_unit(rules.period, rules.unit)
        width = 1.0 if isinstance(rules.period, str) else float(rules.period)
        return TimeAxis(origin=0.0, step=width, unit=rules.unit)
    if not isinstance(rules.period, str) or rules.unit not in (None, "year"):
        raise ValueError(f"With dates, period is one of {', '.join(YEARS)}, and the unit is years.")
    # 1970-01-01 was a Thursday.
    weekday = WEEKDAYS.index(rules.week_start.casefold()) - WEEKDAYS.index("thursday")
    return TimeAxis.calendar(rules.period, weekday if rules.period == "week" else 0)


def _option(value: Any, name: str, axis: TimeAxis) -> FloatArray:
    times, dated = read_days(value, name)
    if dated != axis.dated or len(times) > 1:
        raise DataError(f"{name} must be one {'date' if axis.dated else 'number'}, like the data")
    return times


def _last_period(rows: _Reports, rules: Rules) -> tuple[int, BoolArray]:
    """The last period that is over, and the rows that had been reported by `as_of`."""
    axis, counted = rows.axis, rows.complete & ~np.isnan(rows.cases)
    # A 0 that is no earlier than an empty count does not show that its period has been seen.
    first_empty = rows.arrived[rows.complete & ~counted].min(initial=rows.arrived.max() + 1)
    counted &= (rows.cases != 0) | (rows.arrived < first_empty)
    if not counted.any():
        raise DataError("The table holds no cases")
    if rules.as_of is not None:
        as_of = _option(rules.as_of, "as_of", axis)
    elif rows.report is not None:
        as_of = rows.report[counted].max(keepdims=True)
    else:
        last, latest = int(rows.arrived[counted].max()), int(rows.occurred.max())
        if last > latest:
            warn(
                f"The delays reach to {axis.label(last)}, after the last event in "
                f"{axis.label(latest)}, so the {axis.noun}s between count as having no cases. "
                f"Check that delays are in {axis.noun}s. If unseen cells are filled with 0, set "
                "as_of= to the last day of reports."
            )
        return last, rows.arrived <= last
    last = int(axis.containing(as_of)[0])
    known = rows.arrived <= last if rows.report is None else rows.report <= as_of
    if rules.partial == "keep" or as_of[0] >= _closing_time(rows, last) - 1e-7 * axis.step:
        return last, known
    if rules.partial == "error":
        raise DataError(
            f"The last {axis.noun}, from {axis.label(last)}, is only partly over",
            remedy='Set as_of to the last day of a period, or use partial="drop" or "keep".',
        )
    return last - 1, known


def _closing_time(rows: _Reports, period: int) -> float:
    """When a period has had all its reports.

    That is its last day, unless all reports fall on one day of their periods: then the dates
    merely name periods, or reports come in one batch, and the period closes on that day.
    """
    axis = rows.axis
    offsets = rows.event - axis.left(rows.occurred)
    if rows.report is not None:
        of_reports = rows.report - axis.left(rows.arrived)
        # In one or two periods a common day could be chance, so the events must share it.
        few = np.ptp(rows.arrived) < 2
        offsets = np.append(offsets, of_reports) if few else of_reports
    end = float(axis.left(period + 1)) - axis.dated
    if np.ptp(offsets) > 1e-6 * axis.step:
        return end
    return min(end, float(axis.left(period) + offsets[0]))


def _check_span(
    columns: Columns, rows: _Reports, used: BoolArray, span: tuple[int, int], source: str
) -> None:
    """Refuse a span that only a mistyped time explains, and warn of one that looks like it."""
    axis, (first, last) = rows.axis, span
    most = min(MOST_PERIODS, int(MOST_YEARS / axis.step)) if axis.dated else MOST_PERIODS
    if last - first >= most:
        middle = np.median(rows.occurred[used])
        for periods, argument in (rows.occurred, "event_date"), (rows.arrived, source):
            problem = f"The data span {last - first + 1:,} {axis.noun}s, and the limit is {most:,}"
            far = used & (np.abs(periods - middle) >= most / 2)
            columns.refuse(far, problem, argument, "Look for a mistyped year.")
        raise DataError(problem, remedy="Check as_of and since.")
    busy = np.bincount(rows.occurred[used] - first, minlength=last - first + 1)
    busy += np.bincount(np.maximum(rows.arrived[used] - first, 0), minlength=len(busy))
    marks = np.unique(np.append(np.flatnonzero(busy), last - first))
    gaps = np.diff(marks) - 1
    if len(gaps) and gaps.max() > max((last - first) / 2, 50):
        after = int(marks[gaps.argmax()]) + first
        warn(
            f"No case and no report falls in the {gaps.max():,} {axis.noun}s after "
            f"{axis.label(after)}, which is most of the triangle. Look for a mistyped date."
        )
