"""Side files: a motion trace, and the time or height of each frame."""

import logging
from pathlib import Path

import numpy as np
from attrs import frozen

from stillplane_control.arrays import Bools, Floats
from stillplane_control.errors import InputError
from stillplane_control.text.columns import named_column, only_column, parser_of
from stillplane_control.text.headings import HEIGHT, SIGNAL, TIME, Quantity
from stillplane_control.text.spreadsheet import Spreadsheet

_log = logging.getLogger(__name__)


@frozen(eq=False)
class Listed:
    """The values of a side file, and sentences on what was assumed or left out."""

    values: Floats
    notes: tuple[str, ...]


def read_trace(path: Path) -> tuple[Floats, Floats]:
    """Return the rising times (s) and the signal of a table. Its notes are logged as warnings."""
    sheet = Spreadsheet(path)
    columns = _filled_columns(sheet)
    time = _time_column(sheet, columns)
    signal = _column(sheet, SIGNAL, [column for column in columns if column != time])
    parsers = {signal: parser_of(sheet, SIGNAL, signal)}
    if time is None:
        (values,) = sheet.read(parsers)
        times_s = sheet.layout.interval_s * np.arange(len(values))
    else:
        values, times_s = sheet.read(parsers | {time: parser_of(sheet, TIME, time)})
        rows = _rows_before_padding(sheet, (times_s != 0) | (values != 0), at_least=1)
        times_s, values = _rising(sheet, time, times_s[:rows]), values[:rows]
    if len(values) < 2:
        raise _no_trace(path)
    for note in sheet.notes:
        _log.warning(note)
    return times_s, values


def read_times_s(path: Path, frames: int) -> Listed:
    """Return the rising start time of each frame. Zeros after the last frame's are padding."""
    sheet, column, times_s = _read_one(path, TIME, frames)
    return Listed(_rising(sheet, column, times_s), tuple(sheet.notes))


def read_heights_um(path: Path, heights: int) -> Listed:
    """Return each z. Zeros beyond this many heights are padding."""
    sheet, _, heights_um = _read_one(path, HEIGHT, heights)
    return Listed(heights_um, tuple(sheet.notes))


def _read_one(path: Path, quantity: Quantity, count: int) -> tuple[Spreadsheet, int, Floats]:
    sheet = Spreadsheet(path, one_expected=True)
    column = _column(sheet, quantity, _filled_columns(sheet))
    (values,) = sheet.read({column: parser_of(sheet, quantity, column)})
    return sheet, column, values[: _rows_before_padding(sheet, values != 0, at_least=count)]


def _filled_columns(sheet: Spreadsheet) -> list[int]:
    layout = sheet.layout
    return [column for column in range(len(layout.headings)) if not layout.is_blank(column)]


def _column(sheet: Spreadsheet, quantity: Quantity, among: list[int]) -> int:
    named = named_column(sheet, quantity, among)
    return only_column(sheet, quantity, among) if named is None else named


def _time_column(sheet: Spreadsheet, columns: list[int]) -> int | None:
    """The named one, or else the first; None if the file states an interval instead."""
    layout = sheet.layout
    named = named_column(sheet, TIME, columns)
    is_titled = all(layout.headings[column].text for column in columns)
    if named is None and layout.interval_s > 0 and (is_titled or len(columns) == 1):
        return None
    if len(columns) < 2:
        raise _no_trace(sheet.path)
    if named is not None:
        return named
    numeric = [column for column in columns if layout.holds_numbers(column)] or columns
    is_numbered = len(columns) > 2 and len(numeric) > 1 and layout.counts_rows(numeric[0])
    return only_column(sheet, TIME, [numeric[1 if is_numbered else 0]])


def _no_trace(path: Path) -> InputError:
    return InputError(
        f"{path} is not a trace. Give two columns, time_s and signal, and at least two rows."
    )


def _rows_before_padding(sheet: Spreadsheet, is_filled: Bools, *, at_least: int) -> int:
    """Exports pad a table with rows of zeros."""
    zeros = int(is_filled[::-1].argmax()) if is_filled.any() else len(is_filled)
    rows = max(len(is_filled) - zeros, at_least)
    if (padding := len(is_filled) - rows) > 0:
        sheet.notes.append(f"Closing rows of zeros in {sheet.path.name} are left out: {padding}.")
    return rows


def _rising(sheet: Spreadsheet, column: int, times_s: Floats) -> Floats:
    rises = times_s[1:] > times_s[:-1]
    if rises.all():
        return times_s
    index = int(rises.argmin())
    (_, earlier), (row, later) = (sheet.locate(at, column) for at in (index, index + 1))
    raise InputError(
        f"{sheet.path}, row {row}: the time {later} does not come after {earlier}. Times must "
        "rise; if they restart here, split the recording or add the offset."
    )
