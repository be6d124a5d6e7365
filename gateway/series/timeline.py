"""When each row begins, as written: from stamps, a date with a time or position, or numbers that are times."""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise

from gateway.errors import InputError
from gateway.series import numbers, stamps
from gateway.series.layout import Layout
from gateway.series.model import Options
from gateway.series.stamps import DAY_S, Moment
from gateway.text import quoted

_EXCEL_EPOCH_DAYS = 25569


@dataclass
class Timeline:
    columns: list[int]
    """All that tell the time; the first is the one in use."""
    moments: list[Moment] = field(default_factory=list)
    positions: list[int] | None = None
    """For a table that numbers each day's intervals, from 0."""

    @property
    def dated(self) -> bool:
        return bool(self.moments and self.moments[0].day)


def read_timeline(layout: Layout) -> Timeline:
    def leading(columns: list[int]) -> list[int]:
        return sorted(columns, key=layout.is_end_named)

    full, dates, times = (leading(layout.of_kind(kind)) for kind in ("stamp", "date", "time"))
    counters = [column for column in layout.of_kind("number") if layout.is_counter(column)]
    if full and times and all(moment.seconds == 0 for moment in _moments(layout, full[0])):
        full, dates = [], full  # a spreadsheet's date, saved with a time of midnight
    if full:
        return Timeline([*full, *dates, *times, *counters], _spanned(layout, full))
    coded = {column: found for column in layout.of_kind("number")[:6] if (found := _coded(layout, column))}
    if coded:
        dates = [*dates, *leading(list(coded))]
    if not (dates or times):
        return Timeline(counters if len(counters) < len(layout.of_kind("number")) else [])
    if not dates:
        return Timeline([*times, *counters], _spanned(layout, times))
    days = coded.get(dates[0]) or _moments(layout, dates[0], carry=True)
    if times:
        clocks = _spanned(layout, times)
        return Timeline([*times, *dates, *counters], [c._replace(day=d.day) for d, c in zip(days, clocks, strict=True)])
    timeline = Timeline([*dates, *counters], days)
    if counters and len({(each.day, each.seconds) for each in days}) < len(days):
        read = list(map(numbers.count_of, layout.column(counters[-1])))
        if None in read:
            where = layout.grid.where(layout.rows[read.index(None)]).capitalize()
            raise InputError(f"{where} has no position of the day. Correct or remove it.")
        counts = [count or 0 for count in read]
        base = min(*counts, 1)
        timeline.positions = [count - base for count in counts]
    return timeline


def day_numbers(layout: Layout, moments: list[Moment], options: Options, day: date | None) -> list[int]:
    """03/04 is read in the one order that makes every date real and the days consecutive, or that has the day asked."""
    texts = list(dict.fromkeys(moment.day for moment in moments))
    orders = (
        [options.date_order] if options.date_order else ["dmy", "mdy"] if stamps.has_open_order(texts[0]) else ["dmy"]
    )
    readings = []
    for order in orders:
        with suppress(ValueError):
            readings.append({text: stamps.day_number(text, order) for text in texts})
    if not readings:
        bad = max((next(t for t in texts if not _is_date(t, order)) for order in orders), key=texts.index)
        row = layout.rows[[moment.day for moment in moments].index(bad)]
        raise InputError(f"{layout.grid.where(row).capitalize()}: {quoted(bad)} is not a date. Correct it.")
    if len(readings) > 1 and readings[0] != readings[1]:
        running = [each for each in readings if max(each.values()) - min(each.values()) < len(each)]
        holding = [each for each in running if day and day in map(stamps.date_of, each.values())]
        readings = running if len(running) == 1 else holding
        if len(readings) != 1:
            raise InputError(
                f"{layout.grid.where(layout.rows[0]).capitalize()}: {quoted(texts[0])} may have the day or the month "
                "first. Give --date-order dmy or --date-order mdy."
            )
    return [readings[0][moment.day] for moment in moments]


def usual_step_s(times_s: list[int], moments: list[Moment]) -> int | None:
    """Most rows decide, so that a clock change or one wrong end stamp does not."""
    spans = Counter(moment.span_s for moment in moments if moment.span_s)
    steps = Counter(abs(b - a) for a, b in pairwise(times_s) if a != b)
    usual = [min(votes, key=lambda step: (-votes[step], step)) for votes in (spans, steps) if votes]
    if len(usual) == 2 and 0 < usual[1] - usual[0] <= 60:
        return usual[1]  # written as 00:00 to 00:14
    return usual[0] if usual else None


def _is_date(text: str, order: str) -> bool:
    try:
        stamps.day_number(text, order)
    except ValueError:
        return False
    return True


def _moments(layout: Layout, column: int, *, carry: bool = False) -> list[Moment]:
    found: list[Moment] = []
    for row, cell in zip(layout.rows, layout.column(column), strict=True):
        try:
            found.append(found[-1] if carry and found and not cell else stamps.read_moment(cell))
            if bool(found[-1].day) != bool(found[0].day):
                raise ValueError(cell)
        except ValueError:
            where = layout.grid.where(row).capitalize()
            raise InputError(f"{where}: {quoted(cell)} is not a date or time. Correct or remove it.") from None
    return found


def _spanned(layout: Layout, columns: list[int]) -> list[Moment]:
    """A second column of ends gives the length of the intervals."""
    starts = _moments(layout, columns[0])
    ends = next((column for column in columns[1:] if layout.is_end_named(column)), None)
    if ends is None or layout.is_end_named(columns[0]):
        return starts
    spanned = []
    for start, cell in zip(starts, layout.column(ends), strict=True):
        try:
            spanned.append(start._replace(span_s=(stamps.read_moment(cell).seconds - start.seconds) % DAY_S or None))
        except ValueError:
            spanned.append(start)
    return spanned


def _coded(layout: Layout, column: int) -> list[Moment] | None:
    """YYYYMMDD with hours and minutes, Unix time or a spreadsheet's serial days, in a column named as a time."""
    head, name = layout.column(column, 8), layout.names[column]
    unnamed = not name and column == 0 and len(layout.of_kind("number")) > 1 and len(head[0]) >= 10
    if not (layout.is_time_named(column) or unnamed):
        return None
    read = max((_compact, _unix, _serial), key=lambda each: sum(_fits(each, cell) for cell in head))
    # Long numbers under such a name are meant as times. If they cannot be read, they must not be passed over.
    if not any(_fits(read, cell) or (name and sum(map(str.isdigit, cell)) >= 8) for cell in head):
        return None
    found: list[Moment] = []
    for row, cell in zip(layout.rows, layout.column(column), strict=True):
        try:
            found.append(found[-1] if found and not cell else read(cell))
        except ValueError:
            raise InputError(
                f"{layout.grid.where(row).capitalize()}: {quoted(cell)} is not a time. Correct it."
            ) from None
    return found


def _fits(read: Callable[[str], Moment], cell: str) -> bool:
    try:
        read(cell)
    except ValueError:
        return False
    return True


def _compact(cell: str) -> Moment:
    cell = cell.removesuffix(".0")
    if not re.fullmatch(r"(19[89]|20[0-9])\d{5}(\d\d){0,3}", cell):
        raise ValueError(cell)
    moment = stamps.read_moment(f"{cell[:8]}t{cell[8:]:0<6}")
    stamps.day_number(moment.day, "dmy")
    return moment


def _unix(cell: str) -> Moment:
    if not re.fullmatch(r"[1-4]\d{9}(\d{3})?(\.0+)?", cell):
        raise ValueError(cell)
    return _moment_at(int(cell[:10]), 0)


def _serial(cell: str) -> Moment:
    days = numbers.value_of(cell.replace(",", "."), "point")
    if days is None or not 30_000 < days < 80_000:
        raise ValueError(cell)
    return _moment_at(60 * round((days - _EXCEL_EPOCH_DAYS) * 1440), None)


def _moment_at(seconds: int, offset_s: int | None) -> Moment:
    return Moment(stamps.date_of(seconds // DAY_S).isoformat(), seconds % DAY_S, offset_s)
