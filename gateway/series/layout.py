"""Finds the table in a grid: which rows are data, which columns tell the time, and what the others are called."""

import re
import unicodedata
from collections import Counter
from itertools import pairwise

from gateway.errors import InputError
from gateway.series import numbers
from gateway.series.grid import Grid
from gateway.series.stamps import Kind, kind_of
from gateway.text import quoted

_SAMPLE_ROWS, _MAX_COLUMNS = 120, 2000
_TIME_WORDS = re.compile(r"time|date|datum|zeit|stamp|epoch|unix|^(ts|t|start|from|von|beginn?|tag|day)$", re.I)
_COUNT_WORDS = re.compile(
    r"^\W*$|^(index|unnamed|nr|no|n|row|zeile|step|slot|t|pos|period|interval|hour|stunde|viertel|quarter|ptu|isp|sp|settlement)",
    re.I,
)
_END_WORDS = re.compile(r"(?<![a-z])(end|ende|ending|to|bis|until|till)(?![a-z])|endtime|enddate|endzeit", re.I)
_START_WORDS = re.compile(r"(?<![a-z])(start|begin|beginn|from|von|ab)(?![a-z])", re.I)


class Layout:
    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.notes: list[str] = []
        filled = [n for n, row in enumerate(grid.rows) if any(cell is not None and str(cell).strip() for cell in row)]
        filled = [n for n in filled if not (n and grid.cell(n, 0).startswith("# "))]
        self._kinds = self._column_kinds(filled)
        timed = [n for n, kind in enumerate(self._kinds) if kind in ("stamp", "time", "date")]
        numeric = [n for n, kind in enumerate(self._kinds) if kind == "number"]
        if not numeric:
            raise InputError("It has no rows with a number in them. Check that it holds data, or give --separator.")
        # Every row of data fills this column. A date may stand on the first row of its day alone.
        full = (n for n in numeric if 2 * sum(bool(grid.cell(row, n)) for row in filled[-20:]) > len(filled[-20:]))
        self._key = next((n for n in timed if self._kinds[n] != "date"), next(full, numeric[0]))
        self._timed = bool(timed)
        self.rows, above = self._body(filled)
        self.names, self.titles = self._header(above)
        self._check_width()
        self.numeric = [n for n, kind in enumerate(self._kinds) if kind in ("number", "missing")]

    def of_kind(self, *kinds: Kind) -> list[int]:
        return [column for column, kind in enumerate(self._kinds) if kind in kinds]

    def column(self, column: int, most: int | None = None) -> list[str]:
        return [self.grid.cell(row, column) for row in self.rows[:most]]

    def is_time_named(self, column: int) -> bool:
        return _TIME_WORDS.search(self.names[column]) is not None and not numbers.unit_in(self.names[column])

    def is_end_named(self, column: int) -> bool:
        return _END_WORDS.search(self.names[column]) is not None and not _START_WORDS.search(self.names[column])

    def is_start_named(self, column: int) -> bool:
        return _START_WORDS.search(self.names[column]) is not None

    def is_counter(self, column: int) -> bool:
        """Counts rows or the intervals of a day."""
        if not _COUNT_WORDS.search(self.names[column]) or numbers.unit_in(self.names[column]):
            return False
        counts = list(map(numbers.count_of, self.column(column, 400)))
        return sum(a is not None and a + 1 == b for a, b in pairwise(counts)) >= 0.7 * max(len(counts) - 1, 1)

    def choose(self, wanted: str | None, candidates: list[int]) -> int:
        """By the whole header, the name before its unit, a start, whole words, or the column's number."""
        names = {column: _folded(self.names[column]) for column in candidates}
        found = [column for column in candidates if self._kinds[column] == "number"]
        if wanted is not None:
            text = _folded(wanted)
            tests = (
                lambda name: name == text,
                lambda name: re.split(r" ?[\[(]| in [kmg]?wh?\b|_[kmg]?wh?$", name)[0] == text,
                lambda name: not text.isdecimal() and name.startswith(text),
                lambda name: re.search(rf"(?<!\w){re.escape(text)}(?!\w)", name),
                lambda name: name.startswith(text),
            )
            matches = ([column for column, name in names.items() if test(name)] for test in tests)
            found = next(filter(None, matches), [column for column in candidates if str(column + 1) == text])
        if len(found) == 1:
            return found[0]
        shown = ", ".join(f"{n + 1}: {quoted(self.names[n])}" for n in (found or candidates)[:24]) or "none"
        if not found:
            raise InputError(f"No column of values matches {quoted(wanted or '')}. Give --column one of {shown}.")
        raise InputError(f"Several columns could be meant ({shown}). Choose one with --column, by name or number.")

    def _column_kinds(self, filled: list[int]) -> list[Kind]:
        sample = filled[: _SAMPLE_ROWS // 2] + filled[_SAMPLE_ROWS // 2 :: len(filled) // _SAMPLE_ROWS * 2 + 1]
        rows = [self.grid.cells(row) for row in sample]
        if max(map(len, rows), default=0) > _MAX_COLUMNS:
            raise InputError(f"It has more than {_MAX_COLUMNS} columns. Put one interval on each row.")
        typed = [[kind_of(cell) for cell in row] for row in rows]
        figures = [sum(kind not in ("text", "missing") for kind in row) for row in typed]
        # Titles hold a date or a number too, but fewer than a row of data does.
        least = min(2, max(1, sorted(figures)[2 * len(figures) // 3])) if figures else 1
        votes: list[Counter[Kind]] = [Counter() for _ in range(max(map(len, rows), default=0))]
        for row in (row for row, count in zip(typed, figures, strict=True) if count >= least):
            for column, kind in enumerate(row):
                votes[column][kind] += kind != "missing"
        return [_kind_by(+vote) for vote in votes]

    def _is_data(self, row: int) -> bool:
        cell, kind = self.grid.cell(row, self._key), self._kinds[self._key]
        found = kind_of(cell)
        return (
            found == kind
            or (kind, found) == ("stamp", "date")
            or (found == "missing" and not self._timed and cell != "")
        )

    def _is_footer(self, row: int) -> bool:
        """Words where the time belongs. What starts with a digit is a row of data, sound or not."""
        cells = [self.grid.cell(row, column) for column in (self._key, *self.of_kind("date"))]
        return not cells[0] or any(kind_of(cell) == "text" and not cell[0].isdigit() for cell in cells)

    def _body(self, filled: list[int]) -> tuple[list[int], list[int]]:
        def begins(at: int) -> bool:
            follows = at + 1 == len(filled) or self._is_data(filled[at + 1])
            return self._is_data(filled[at]) and (follows or len(filled) < 4 or len(self._kinds) == 1)

        first = next((at for at in range(len(filled)) if begins(at)), None)
        if first is None:
            raise InputError("No rows of values were found. Check the file, or give --separator.")
        last, grid = len(filled), self.grid
        while last > first + 1 and len(self._kinds) > 1 and self._is_footer(filled[last - 1]):
            last -= 1
        if last < len(filled):
            self.notes.append(f"Everything from {grid.where(filled[last])} on is taken as a footer.")
        if len(self._kinds) == 1 and (blank := filled[last - 1] - filled[first] + 1 - (last - first)):
            self.notes.append(f"{blank} empty lines between the numbers are skipped: they stand for no interval.")
        header = grid.rows[filled[first - 1]] if first else None
        return [row for row in filled[first:last] if grid.rows[row] != header], filled[:first]

    def _header(self, above: list[int]) -> tuple[list[str], list[str]]:
        width = len(self._kinds)
        rows = [(self.grid.cells(row) + [""] * width)[:width] for row in above[-40:]]
        if rows:
            self._check_is_no_data(rows[-1], above[-1])
        values = self.of_kind("number")
        units = rows.pop() if len(rows) > 1 and all(_is_unit(rows[-1][n]) for n in values[-1:]) else [""] * width
        names = rows.pop() if rows and (width == 1 or any(rows[-1][n] for n in values)) else [""] * width
        if self.grid.separator == " " and above and len(self.grid.cells(above[-1])) != width:
            names = self._spaced_header(self.grid.cells(above[-1]))
        if rows and len({names[n] for n in values}) < len(values) and sum(map(bool, rows[-1])) > 1:
            group = ""
            for column, cell in enumerate(rows.pop()):
                group = cell or group  # a merged cell is saved once
                names[column] = f"{group}/{names[column]}" if column in values else names[column]
        names = [
            f"{name} [{unit.strip('[]()')}]" if unit.strip("-") else name
            for name, unit in zip(names, units, strict=True)
        ]
        return names, [" ".join(filter(None, row)) for row in rows]

    def _spaced_header(self, words: list[str]) -> list[str]:
        """Spaces also stand inside stamps and names, so the words are lined up from the right."""
        width, values = len(self._kinds), len(self.of_kind("number"))
        if values == 1:
            return [" ".join(words) if self._timed else ""] * (width - 1) + [" ".join(words[width > 1 :])]
        return ([""] * width + words)[-width:] if values <= len(words) < width else [""] * width

    def _check_width(self) -> None:
        named = max((column + 1 for column, name in enumerate(self.names) if name), default=0)
        for row in self.rows if self.grid.separator == "," and named else ():
            if any(self.grid.rows[row][named:]):
                raise InputError(
                    f"{self.grid.where(row).capitalize()} has more cells than the header. If it has decimal commas, "
                    "save the file with semicolons."
                )

    def _check_is_no_data(self, cells: list[str], row: int) -> None:
        """A first row with a slip in it must not pass for the header."""
        key = cells[self._key]
        figures = [n for n in self.of_kind("number") if re.fullmatch(r"[-+]?\d[\d.,]*\w?", cells[n])]
        broken = len(cells) == 1 and re.search(r"^#[A-Z]|^[-+]?inf(inity)?$|\d[.,]\d+$", key, re.IGNORECASE)
        if broken or (
            figures and (len(cells) == 1 or (key and not _TIME_WORDS.search(key) and re.search(r"\d|^\W+$", key)))
        ):
            raise InputError(
                f"{self.grid.where(row).capitalize()} is neither a header nor data: {quoted(key)}. Correct it."
            )


def _kind_by(votes: Counter[Kind]) -> Kind:
    if votes["stamp"] and 10 * votes["stamp"] >= votes["date"]:
        votes["stamp"] += votes.pop("date", 0)  # spreadsheets leave the time off at midnight
    return max(votes, key=lambda kind: (votes[kind], kind != "text"), default="missing")


def _is_unit(cell: str) -> bool:
    return cell == "-" or (
        re.fullmatch(r"(in )?[\[(]?(\w{1,3}(/\w{1,6})?|°c|%)[\])]?", cell.lower()) is not None
        and (numbers.unit_in(cell) is not None or not cell[0].isalpha())
    )


def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
