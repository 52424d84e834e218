"""Times of day, with or without a date, as any country's spreadsheet writes them."""

import math
import re
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache

import numpy as np
from dateutil import parser
from numpy.typing import NDArray

from stillplane_control.arrays import Floats

_MOMENT = re.compile(
    r"(?:(?P<before>.{4,40}?)[T _,]+)??"
    r"(?:(?P<hours>\d+):)?(?P<minutes>\d+):(?P<seconds>\d\d?)(?P<part>[.,]\d+|:\d{3})?"
    r" ?(?:(?P<half>[AP])\.?M\.?)?"
    r" ?(?:Z|UTC|GMT)? ?(?:(?P<sign>[-+])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?"
    r"(?: (?P<after>[\w ./-]{3,30}))?",
    re.IGNORECASE,
)
_SECONDS = re.compile(rb":\d\d[.,](\d{1,9})\D")
_DIGITS_ONLY = re.compile(r"(\d{1,4})[./-] ?(\d{1,2})[./-] ?(\d{1,4})\.?")
_ORDERS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d")
_SPELLED = re.compile(
    r"(?:[a-z]+,? )?(?:\d\d?[ .-]+[a-z]{3,}[ .,-]+\d{2,4}|[a-z]{3,}[ .-]+\d\d?(?:,? \d{4})?)"
    r"|\d{4}[ -][a-z]{3,}[ -]\d\d?|\d{8}",
    re.IGNORECASE,
)
_ZONE_NAME = re.compile(r"\b[A-Z]{1,3}[SDE]T\b")
_DAY_S = 86400
_EPOCH = date(1970, 1, 1)


class AmbiguousError(ValueError):
    """A cell can be read in two ways. The message says which, and how to settle it."""


def is_moment(cell: str) -> bool:
    """Whether the cell holds `mm:ss.f` or `h:mm:ss.fff`, perhaps with a date."""
    moment = _MOMENT.fullmatch(cell) if ":" in cell else None
    return moment is not None and bool(_days(_date_of(moment)))


class MomentReader:
    """Reads a column of moments as seconds: since 1970 if they have dates, else since midnight.

    Whether 01/02 lies in January matters only once the date changes, and is refused only then.
    """

    def __init__(self, first_cell: str) -> None:
        first = _MOMENT.fullmatch(first_cell)
        self._first_days = _days(_date_of(first)) if first else {}
        self._minute, self._minute_s = "", math.nan

    def __call__(self, cell: str) -> float:
        """NaN for a cell that is no moment, or not of the first one's kind."""
        minute, _, seconds = cell.rpartition(":")
        if seconds[2:3] != "." or not seconds.replace(".", "", 1).isdecimal():
            return self._parse(cell)
        if minute != self._minute:  # a long trace stays in one minute for many rows
            self._minute, self._minute_s = minute, self._parse(f"{minute}:00.0")
        return self._minute_s + float(seconds)

    def column(self, cells: NDArray[np.bytes_]) -> Floats:
        """Read many at once. Of a run that differs only in its seconds, one cell is parsed."""
        within_s, rest = _split_off_seconds(cells)
        is_split = np.isfinite(within_s)
        continues = (rest[1:] == rest[:-1]) & is_split[1:] & is_split[:-1]
        firsts = np.flatnonzero(np.r_[True, ~continues])
        first_s = np.array(
            [self(cell.decode("latin-1").strip()) for cell in cells[firsts].tolist()]
        )
        base_s = np.where(is_split[firsts], np.round(first_s - within_s[firsts]), first_s)
        return base_s.repeat(np.diff(firsts, append=len(cells))) + np.nan_to_num(within_s)

    def _parse(self, cell: str) -> float:
        moment = _MOMENT.fullmatch(cell)
        if moment is None:
            return math.nan
        day = _date_of(moment)
        return self._day_number(day) * _DAY_S + _time_of_day_s(moment, is_dated=bool(day))

    def _day_number(self, text: str) -> float:
        days, first = _days(text), self._first_days
        later = {days[order] - first[order] for order in days if order in first}
        if len(later) > 1:
            raise AmbiguousError("may have its day or its month first. Write dates as 2026-12-31")
        return next(iter(first.values())) + later.pop() if later else math.nan


def _split_off_seconds(cells: NDArray[np.bytes_]) -> tuple[Floats, NDArray[np.bytes_]]:
    """The seconds of the cells that spell them as the first does, else NaN; and all the rest."""
    found = _SECONDS.search(cells[0] + b"\0")
    if found is None or found.end() > cells.itemsize:
        return np.full(len(cells), np.nan), cells
    rest = cells.copy()
    text = rest.view(np.uint8).reshape(len(cells), -1)
    is_alike, count = np.ones(len(cells), bool), np.zeros(len(cells))
    for place, character in enumerate(found[0], found.start()):
        if chr(character).isdigit():
            digits = text[:, place] - np.uint8(ord("0"))
            is_alike &= digits < 10
            count = 10 * count + digits
            text[:, place] = character
        else:
            is_alike &= text[:, place] == character
    return np.where(is_alike, count / 10 ** len(found[1]), np.nan), rest


def _date_of(moment: re.Match[str]) -> str:
    before, after = moment.group("before", "after")
    return f"{before or ''} {after}".strip() if after else before or ""


def _time_of_day_s(moment: re.Match[str], *, is_dated: bool) -> float:
    hours, minutes, seconds = (int(moment[name] or 0) for name in ("hours", "minutes", "seconds"))
    if moment["hours"] is None and (is_dated or moment["half"]) and not moment["part"]:
        hours, minutes, seconds = minutes, seconds, 0
    if half := moment["half"]:
        hours = hours % 12 + (12 if half in "Pp" else 0)
    if sign := moment["sign"]:
        minutes -= int(f"{sign}1") * (
            60 * int(moment["zone_hours"]) + int(moment["zone_minutes"] or 0)
        )
    part = moment["part"]
    return 3600 * hours + 60 * minutes + seconds + (float(f".{part[1:]}") if part else 0.0)


@lru_cache(256)
def _days(text: str) -> dict[str, int]:
    """Days since 1970 for each order of day, month and year in which the text is a date."""
    text = " ".join(_ZONE_NAME.sub("", text).split())
    if not text:
        return {"undated": 0}
    dates = {}
    if digits := _DIGITS_ONLY.fullmatch(text):
        # dateutil would swap day and month in just the rows where one order does not fit.
        for order in _ORDERS:
            with suppress(ValueError):
                dates[order] = datetime.strptime(" ".join(digits.groups()), order)
    elif _SPELLED.fullmatch(text):
        with suppress(ValueError, OverflowError):
            dates["spelled"] = parser.parse(text, default=datetime(1970, 1, 1), ignoretz=True)
    return {order: (moment.date() - _EPOCH).days for order, moment in dates.items()}
