"""Tables with dates: every row to UTC, then the rows of the wanted time, without a gap or a double."""

import math
from datetime import UTC, date, datetime, timedelta, tzinfo

from gateway.errors import InputError
from gateway.horizon import utc_text
from gateway.series import stamps, zones
from gateway.series.layout import Layout
from gateway.series.model import MAX_ROWS, Options, Series
from gateway.series.stamps import DAY_S
from gateway.series.timeline import Timeline, day_numbers, usual_step_s
from gateway.series.values import Values

Window = tuple[float, float]
"""From and until, in Unix seconds. Either may be infinite."""


class DatedTable:
    def __init__(self, layout: Layout, timeline: Timeline, values: Values, options: Options, day: date | None) -> None:
        self._layout, self._timeline, self._values, self._options = layout, timeline, values, options
        self.notes: list[str] = []
        moments = timeline.moments
        self._days = day_numbers(layout, moments, options, day)
        walls_s = [DAY_S * number + moment.seconds for number, moment in zip(self._days, moments, strict=True)]
        self.zone = self._zone()
        if timeline.positions is not None:
            self._step_s: int | None = self._position_step_s(timeline.positions)
            midnights_s = {
                number: zones.midnight_s(stamps.date_of(number), self.zone or UTC) for number in {*self._days}
            }
            pairs = zip(self._days, timeline.positions, strict=True)
            self._starts_s = dict(enumerate(midnights_s[number] + at * self._step_s for number, at in pairs))
            return
        self._step_s, step_s = None, usual_step_s(walls_s, moments) or 0
        back_s = step_s if self._marks_ends(walls_s, step_s) else 0
        if back_s:
            self.notes.append("Each stamp is the end of its interval.")
        self._starts_s = {at: time_s - back_s for at, time_s in self._to_utc(walls_s, back_s).items()}

    def day_window(self, day: date, zone: tzinfo | None) -> Window:
        """Without a zone, the day is the one that the stamps' own offsets give."""
        if zone := zone or self.zone:
            return zones.midnight_s(day, zone), zones.midnight_s(day + timedelta(days=1), zone)
        rows = sorted((s, at) for at, s in self._starts_s.items() if stamps.date_of(self._days[at]) == day)
        offsets_s = [self._timeline.moments[at].offset_s or 0 for _, at in rows] or [0]
        wall_s = zones.midnight_s(day, UTC)
        return wall_s - offsets_s[0], wall_s + DAY_S - offsets_s[-1]

    def series(self, window: Window, *, loosely: bool = False) -> Series:
        """With `loosely`, intervals that reach into the window are taken whole."""
        ordered = sorted((start_s, at) for at, start_s in self._starts_s.items())
        inside = [row for row in ordered if window[0] <= row[0] < window[1]]
        step_s = self._step_of(inside if len(inside) > 1 else ordered)
        if loosely:
            inside = [row for row in ordered if window[0] - step_s < row[0] < window[1]]
        if not inside:
            raise InputError(self._not_covered(ordered, step_s, window))
        first_s = inside[0][0] if loosely or math.isinf(window[0]) else int(window[0])
        last_s = inside[-1][0] + step_s if loosely or math.isinf(window[1]) else int(window[1])
        if (first_s < ordered[0][0] or last_s > ordered[-1][0] + step_s) and not self._options.fill:
            raise InputError(self._not_covered(ordered, step_s, window))
        positions = self._on_grid(inside, first_s, last_s, step_s)
        values_kw = self._values.kilowatts(positions, step_s // 60, self.notes)
        return Series(datetime.fromtimestamp(first_s, UTC), step_s // 60, values_kw)

    def _where(self, position: int) -> str:
        return self._layout.grid.where(self._layout.rows[position])

    def _zone(self) -> tzinfo | None:
        layout, options = self._layout, self._options
        marked = [moment.offset_s is not None for moment in self._timeline.moments]
        if all(marked):
            return None
        if any(marked):
            where = self._where(marked.index(not marked[0]))
            raise InputError(f"Some stamps have an offset from UTC and some have none ({where}). Write all alike.")
        hints = (layout.names[self._timeline.columns[0]], layout.grid.stated.get("timezone", ""), *layout.titles)
        zone = zones.zone_named(options.file_timezone) if options.file_timezone else None
        zone = zone or next(filter(None, map(zones.zone_in, hints)), None)
        zone = zone or (zones.zone_named(options.timezone) if options.timezone else None)
        if zone is None:
            raise InputError("Its times have no time zone. Give --timezone, such as Europe/Berlin or UTC.")
        self.notes.append(f"Its times are in {zone}.")
        return zone

    def _position_step_s(self, positions: list[int]) -> int:
        count = max(positions) + 1
        for minutes in (1, 5, 10, 15, 30, 60):
            if count * minutes in (1380, 1440, 1500):
                return 60 * minutes
        if self._options.interval_minutes:
            return 60 * self._options.interval_minutes
        raise InputError(f"A day has up to {count} positions, which shows no interval length. Give --interval.")

    def _marks_ends(self, walls_s: list[int], step_s: int) -> bool:
        layout, moments, column = self._layout, self._timeline.moments, self._timeline.columns[0]
        if self._options.stamps:
            return self._options.stamps == "end"
        if layout.is_start_named(column) or any(moment.span_s for moment in moments):
            return False
        if layout.is_end_named(column) or any(moment.seconds == DAY_S for moment in moments):
            return True
        if 0 < step_s < DAY_S and min(walls_s) % DAY_S == step_s and max(walls_s) % DAY_S == 0:
            raise InputError(
                "Its first stamp is one interval past midnight and its last is midnight, so they may be the ends of "
                "the intervals. Give --stamps end or --stamps start."
            )
        return False

    def _to_utc(self, walls_s: list[int], back_s: int) -> dict[int, int]:
        order = range(len(walls_s))[:: 1 if walls_s[0] <= walls_s[-1] else -1]
        if self.zone is None:
            return {at: walls_s[at] - (self._timeline.moments[at].offset_s or 0) for at in order}
        times_s, skipped = zones.to_utc([walls_s[at] for at in order], self.zone, back_s)
        # Some exports keep empty rows for the hour that the clock skips.
        return {at: times_s[n] for n, at in enumerate(order) if not (n in skipped and self._values.is_missing(at))}

    def _step_of(self, rows: list[tuple[int, int]]) -> int:
        moments = [self._timeline.moments[at] for _, at in rows]
        step_s = self._step_s or usual_step_s([start_s for start_s, _ in rows], moments)
        if step_s is None and self._options.interval_minutes:
            return 60 * self._options.interval_minutes
        if step_s is None:
            raise InputError("One time stamp shows no interval length. Give --interval.")
        if step_s % 60 or step_s > DAY_S:
            raise InputError(f"Its rows are {step_s} s apart. Export it in regular intervals of 1 to 1440 minutes.")
        return step_s

    def _on_grid(self, rows: list[tuple[int, int]], first_s: int, last_s: int, step_s: int) -> list[int | None]:
        count = math.ceil((last_s - first_s) / step_s)
        if count > MAX_ROWS:
            raise InputError(f"Its stamps span more than {MAX_ROWS:,} intervals. Check them, or choose a --day.")
        positions: list[int | None] = [None] * count
        for start_s, at in rows:
            index, off_s = divmod(start_s - first_s, step_s)
            if off_s:
                raise InputError(
                    f"{self._where(at).capitalize()} ({_text(start_s)}) is off the grid of {step_s // 60} minutes from "
                    f"{_text(first_s)}. Correct it, or check --timezone and --start."
                )
            if (other := positions[index]) is not None:
                raise InputError(
                    f"{self._where(other).capitalize()} and {self._where(at)} are both for {_text(start_s)}. Remove "
                    "one; if the file ignores summer time, give its offset, such as --file-timezone UTC+1."
                )
            positions[index] = at
        if None in positions and not self._options.fill:
            gap_s = first_s + positions.index(None) * step_s
            side, at = next((("before", at) for s, at in rows if s > gap_s), ("after", rows[-1][1]))
            raise InputError(
                f"There is a gap {side} {self._where(at)}: no row is for {_text(gap_s)}. Complete the file, check "
                "--timezone, or give --fill zero, previous or linear."
            )
        return positions

    @staticmethod
    def _not_covered(ordered: list[tuple[int, int]], step_s: int, window: Window) -> str:
        held = f"runs from {_text(ordered[0][0])} to {_text(ordered[-1][0] + step_s)}" if ordered else "has no values"
        wanted = " to ".join(_text(edge) for edge in window if math.isfinite(edge))
        return f"It {held}, which does not cover {wanted}. Check --day and --timezone, or give a file that does."


def _text(unix_s: float) -> str:
    return utc_text(datetime.fromtimestamp(unix_s, UTC))
