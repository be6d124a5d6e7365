"""Dates, clock times and spans, in German, English and ISO spellings."""

import re
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple

from gateway.series import numbers

Kind = Literal["stamp", "date", "time", "number", "missing", "text"]
DAY_S = 86400
_EPOCH = date(1970, 1, 1).toordinal()
_MONTHS = ["jan", "feb", "mar|mär|mrz|maer", "apr", "may|mai", "jun", "jul", "aug", "sep", "oct|okt", "nov", "dec|dez"]
_ZONES_S = {"z": 0, "utc": 0, "gmt": 0, "cest": 7200, "mesz": 7200, "bst": 3600, "eest": 10800}
_ZONES_S |= {"cet": 3600, "mez": 3600, "eet": 7200}
_NAME = r"[a-zä\ufffd]{3,9}\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)|\d{8}(?=t)"
    rf"|\d\d?(?:\.|st|nd|rd|th)?[ -]?{_NAME}[ -]?(?:\d{{4}}|\d\d)|{_NAME} \d\d?(?:st|nd|rd|th)?,? \d{{4}}"
)
_TIME = r"(?:\d\d?[ab]?:\d\d(?::\d\d(?:[.,]\d+)?)?|(?<=t)\d{4}(?:\d\d)?)(?: ?[ap]\.?m\.?| ?uhr)?|\d\d? ?[ap]m"
_ZONE = rf"\(?(?:(?:utc|gmt)?[+-]\d\d(?::?\d\d)?|(?:utc|gmt)[+-]\d|{'|'.join(_ZONES_S)})\)?"
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? )?"
_CLOCK = rf"({_TIME})(?: ?({_ZONE}))?"
_MOMENT = rf"{_WEEKDAY}({_DATE})(?:(?:t|,? |_| at | um ){_CLOCK})?"
_TO = r"(?: ?[-\u2013/] ?| to | bis )"
_STAMP = re.compile(rf"{_MOMENT}(?:{_TO}(?:{_WEEKDAY}({_DATE})(?:t|,? ))?{_CLOCK})?")
_TIME_ONLY = re.compile(rf"({_TIME})(?:{_TO}{_CLOCK})?(?: ?({_ZONE}))?")


class Moment(NamedTuple):
    """A time as it was written."""

    day: str
    seconds: int
    offset_s: int | None
    span_s: int | None = None


def kind_of(cell: str) -> Kind:
    if cell.lower() in numbers.MISSING:
        return "missing"
    if numbers.is_number(cell):
        return "number"
    text = _tidy(cell)
    if found := _STAMP.fullmatch(text):
        return "stamp" if found[2] else "date"
    return "time" if _TIME_ONLY.fullmatch(text) else "text"


def read_moment(cell: str) -> Moment:
    """Without a date, `day` is empty; without a time, `seconds` is zero. Raises ValueError."""
    text = _tidy(cell)
    if found := _STAMP.fullmatch(text):
        day, start, zone, end_day, end, end_zone = found.groups()
        short = end is None and re.search(r" \d\d?:\d\d ?-\d\d:\d\d$", text)
        if short and (_seconds(zone[1:]) - _seconds(start)) % DAY_S in (300, 600, 900, 1800, 3600):
            end, zone = zone[1:], None  # `11:45-12:00` is a span, not an offset
    elif found := _TIME_ONLY.fullmatch(text):
        day, (start, end, end_zone, zone), end_day = "", found.groups(), None
    else:
        raise ValueError(cell)
    seconds, offset_s = _seconds(start) if start else 0, offset_of(zone) if zone else None
    if end is None:
        return Moment(day, seconds, offset_s)
    end_offset_s = offset_of(end_zone) if end_zone else offset_s
    if offset_s is None:
        offset_s = end_offset_s
    span_s = (_seconds(end) - (end_offset_s or 0) - seconds + (offset_s or 0)) % DAY_S
    return Moment(day, seconds, offset_s, span_s or (DAY_S if end_day else None))


@lru_cache(maxsize=4096)
def day_number(text: str, order: str) -> int:
    """Days since 1970. `order` matters only for spellings such as 03/04/2027. Raises ValueError."""
    figures = [int(each) for each in re.findall(r"\d+", text)]
    if name := re.search(r"[a-zä\ufffd]{3,}", re.sub(r"(?<=\d)(st|nd|rd|th)", " ", text)):
        (day, year), month = figures, month_number(name[0])
    elif len(figures) == 1:
        year, month, day = int(text[:4]), int(text[4:6]), int(text[6:])
    elif text[:4].isdecimal():
        year, month, day = figures
    elif order == "mdy":
        month, day, year = figures
    else:
        day, month, year = figures
    year += 2000 if year < 100 else 0
    if not 1970 < year < 9000:
        raise ValueError(text)
    return date(year, month, day).toordinal() - _EPOCH


def date_of(number: int) -> date:
    return date.fromordinal(number + _EPOCH)


def has_open_order(day: str) -> bool:
    """Dots are written day first everywhere."""
    return re.match(r"\d\d?[-/] ?\d\d?[-/]", day) is not None


def month_number(name: str) -> int:
    """Zero if it is none."""
    name = name.lower().replace("\ufffd", "ä")
    return next((number for number, starts in enumerate(_MONTHS, 1) if name.startswith(tuple(starts.split("|")))), 0)


@lru_cache(maxsize=256)
def offset_of(zone: str) -> int:
    zone = zone.strip("()")
    if zone in _ZONES_S:
        return _ZONES_S[zone]
    found = re.fullmatch(r"(?:utc|gmt)? ?([+-])(\d\d?):?(\d\d)?", zone)
    if found is None or int(found[2]) > 14:
        raise ValueError(zone)
    return (3600 * int(found[2]) + 60 * int(found[3] or 0)) * (-1 if found[1] == "-" else 1)


def minutes_of(text: str) -> int:
    """`15`, `15min`, `1h` or `PT15M`. Raises ValueError."""
    found = re.fullmatch(r"(?:pt)?(\d{1,4})(?:\.0)? ?(m|min|minutes|h|hours?)?", text.strip().lower())
    minutes = int(found[1]) * (60 if (found[2] or "").startswith("h") else 1) if found else 0
    if not 1 <= minutes <= 1440:
        raise ValueError(f"the interval {text[:20]!r} is not of 1 to 1440 minutes")
    return minutes


def _tidy(cell: str) -> str:
    return " ".join(cell[:120].lower().split())


@lru_cache(maxsize=4096)
def _seconds(text: str) -> int:
    digits = re.match(r"(\d\d?)[ab]?:?(\d\d)?:?(\d\d(?:[.,]\d+)?)?", text)
    if digits is None:
        raise ValueError(text)
    hours, minutes, seconds = int(digits[1]), int(digits[2] or 0), float((digits[3] or "0").replace(",", "."))
    if half := re.search(r"([ap])\.?m", text):
        if not 1 <= hours <= 12:
            raise ValueError(text)
        hours = hours % 12 + 12 * (half[1] == "p")
    if minutes > 59 or seconds > 60 or 60 * hours + minutes > 1440:
        raise ValueError(text)
    return 3600 * hours + 60 * minutes + round(seconds)  # spreadsheets keep 00:15 as 00:14:59.999
