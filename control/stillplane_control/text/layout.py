"""Finds the table in the first lines of a text file: where it starts, and its headings."""

import math
import re
from collections import Counter
from pathlib import Path

from attrs import frozen

from stillplane_control.errors import InputError
from stillplane_control.text.cells import Notation, is_comment, is_number
from stillplane_control.text.headings import Heading
from stillplane_control.text.separator import find_separator, split
from stillplane_control.text.units import seconds_per

_SETTING = re.compile(r'"?(\w[\w ]*)="?[\s,;]*(.*)')  # LabChart's `Range= 10.000 V`
_RULE = re.compile(r"[-=_+|,;\s]*[-=_]{3}[-=_+|,;\s]*")


@frozen
class Layout:
    """How a table is laid out. `sample` holds its first rows, each as wide as `headings`.

    `interval_s` is the time from row to row, if the lines above the table state it.
    `has_preamble` says that more than a header stands there.
    """

    separator: str
    first_line: int
    headings: list[Heading]
    sample: list[list[str]]
    interval_s: float
    has_preamble: bool

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.sample]

    def holds_numbers(self, column: int) -> bool:
        return 2 * sum(map(is_number, self.cells(column))) >= len(self.sample)

    def is_blank(self, column: int) -> bool:
        return not (self.headings[column].text or any(self.cells(column)))

    def counts_rows(self, column: int) -> bool:
        cells = [cell for cell in self.cells(column) if is_number(cell)]
        while len(cells) > 1 and cells[-1] == "0":
            cells.pop()
        counts = ([str(first + row) for row in range(len(cells))] for first in (0, 1))
        return len(cells) >= min(2, len(self.sample)) and cells in counts


def find_layout(path: Path, lines: dict[int, str], *, one_expected: bool) -> Layout:
    """Judge by the first lines that are not empty, given by their numbers."""
    settings = {n: found for n, line in lines.items() if (found := _SETTING.match(line))}
    stated = {setting[1]: setting[2] for setting in settings.values()}
    lines = {n: line for n, line in lines.items() if n not in settings}
    separator = find_separator(path, [*lines.values()], one_expected=one_expected)
    rows = {n: split(line, separator) for n, line in lines.items() if not _RULE.fullmatch(line)}
    first = _first_line(path, rows)
    body = [cells for n, cells in rows.items() if n >= first and _number_places(cells)]
    body = body or [cells for n, cells in rows.items() if n >= first]
    width = Counter(map(len, body)).most_common(1)[0][0]
    if "ChannelTitle" in stated:
        titles = split(stated["ChannelTitle"].strip(), separator if width > 1 else "\t")
        header = ["time", *titles] if width > len(titles) else titles
    else:
        header = _header([lines[n] for n in rows if n < first], separator, width)
    if width == 1 and _is_plain_header(_joined_names(header)):
        raise InputError(
            f"{path} has each row in one cell, as in {header[0]!r}. Split them into columns."
        )
    if separator != "," and len(header) == width - 1 > 1 and body[0][0] == "1":
        header = ["", *header]  # R gives its row numbers no heading
    width = len(header) if separator == "," and any(header[1:]) else max(width, len(header))
    return Layout(
        separator,
        first,
        [Heading(text) for text in _padded(header, width)],
        [_padded(cells, width) for cells in body],
        Notation(None, 1.0, seconds_per)(stated.get("Interval", "").strip('",; \t')),
        has_preamble=len(settings) + sum(n < first for n in rows) > bool(header),
    )


def _number_places(cells: list[str]) -> tuple[int, ...]:
    if is_comment(cells[0]):
        return ()
    return tuple(place for place, cell in enumerate(cells) if is_number(cell))


def _first_line(path: Path, rows: dict[int, list[str]]) -> int:
    """Skip lines such as `Rate;10` above the header, whose numbers stand in other places."""
    places = {n: _number_places(cells) for n, cells in rows.items()}
    # Later rows weigh more, so that a short table outvotes the lines above it.
    votes: Counter[tuple[int, ...]] = Counter()
    for rank, where in enumerate(filter(None, places.values())):
        votes[where] += math.isqrt(rank + 1) + 2 * len(where)
    if not votes:
        raise InputError(f"{path} holds no rows of numbers. Save it as CSV, one value per cell.")
    usual = set(votes.most_common(1)[0][0])
    alike = [n for n, where in places.items() if usual <= set(where)]
    # Even rows like the table's are none of it if its header comes after them.
    headers = (n for n in rows if n < alike[len(alike) // 2] and not places[n])
    above = next((n for n in headers if len(rows[n]) > 1 and _is_plain_header(rows[n])), 0)
    full = next(n for n in alike if n > above)
    words = [n for n in rows if n < full and _is_above_table(rows[n], min(usual))]
    first = next(n for n in rows if n > max(words, default=0) and places[n])
    # Under an unmistakable header, a faulty row is the table's first and no title.
    header = max((n for n in words if not places[n] and _is_plain_header(rows[n])), default=first)
    faulty = (
        n for n in words if n > header and (usual & set(places[n]) or _is_faulty_value(rows[n]))
    )
    return next(faulty, first)


def _joined_names(header: list[str]) -> list[str]:
    """A spreadsheet that expects another separator puts whole rows in quotes."""
    names = re.split("[,;]", header[0]) if len(header) == 1 else []
    is_row = len(names) > 1 and not any(" " in name or Heading(name).is_unit for name in names)
    return names if is_row else []


def _is_plain_header(cells: list[str]) -> bool:
    return any(Heading(cell).is_plain_name for cell in cells)


def _is_faulty_value(cells: list[str]) -> bool:
    return len(cells) == 1 and bool(re.fullmatch(r"|[a-z]+ [-+]?[\d.,]+", cells[0]))


def _is_above_table(cells: list[str], place: int) -> bool:
    """Whether a word stands where the table's first number does."""
    if is_comment(cells[0]):
        return False
    if not _number_places(cells) or place >= len(cells):
        return True
    return not is_number(cells[place]) and bool(re.search(r"[^\W\d]", cells[place]))


def _header(above: list[str], separator: str, width: int) -> list[str]:
    """The last line above the table that is no mere remark, joined with a row of units."""
    rows = [_header_cells(line, separator, width) for line in above]
    while len(rows) > 1 and is_comment(above[len(rows) - 1]) and not _names_columns(rows[-1]):
        rows.pop()
    if not rows or (len(rows[-1]) == 1 and width > 1):
        return []
    *earlier, last = rows
    if earlier and len(earlier[-1]) == len(last) and _is_second_row(earlier[-1], last):
        return [f"{name} {unit}".strip() for name, unit in zip(earlier[-1], last, strict=True)]
    return last


def _header_cells(line: str, separator: str, width: int) -> list[str]:
    line = line.lstrip("#%/ ") if is_comment(line) else line
    cells = split(line, separator)
    wide_apart = re.split(r"\s{2,}|\t", line.strip())
    return wide_apart if separator == " " and len(cells) != width == len(wide_apart) else cells


def _names_columns(cells: list[str]) -> bool:
    headings = [Heading(cell) for cell in cells if len(cell.split()) <= 3]
    return any(heading.names_a_quantity or heading.is_unit for heading in headings)


def _is_second_row(upper: list[str], lower: list[str]) -> bool:
    if any(Heading(cell).is_unit for cell in lower) and not Heading(lower[0]).names_a_quantity:
        return len(upper) == 1 or all(upper[-2:])
    is_header = all(upper[-2:]) if len(upper) > 1 else _is_plain_header(upper)
    return is_header and not _names_columns(lower)


def _padded(cells: list[str], width: int) -> list[str]:
    return cells[:width] + [""] * (width - len(cells))
