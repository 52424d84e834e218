"""Keeps count of a microscope's scans, and of the format of each."""

import math

from attrs import evolve

from stillplane_control.devices import ScanFormat

SIDES_PX = range(8, 4097)  # as a rig file allows
_SAME_PERIOD = 0.02


def is_a_period(period_s: float) -> bool:
    """Whether a rig file could state it. NaN is none."""
    return 1e-4 <= period_s <= 10


class Acquisitions:
    """The rig file describes the first. Later ones are taken to show the same width of field."""

    def __init__(self, stated: ScanFormat) -> None:
        self.format = self._stated = stated
        self.count = 0
        self.first_number: int | None = None
        """The source's number for this acquisition's first frame, if that is known."""
        self.is_due = False
        """Whether the next frame begins one."""
        self._period_s = self._first_period_s = math.nan

    def announce(
        self, first_number: int | None, period_s: float = math.nan, *, is_counted: bool = False
    ) -> None:
        """Note that the next frame begins one, with the period that its source states, if any."""
        if is_counted:
            self.count -= 1
        self.first_number, self.is_due = first_number, True
        self._period_s = period_s if is_a_period(period_s) else math.nan

    def begin(self, height: int, width: int) -> None:
        """Count the one that was announced, now that its size is known."""
        self.count, self.is_due = self.count + 1, False
        if self.count == 1:
            self._first_period_s = self._period_s
        stated, period_s = self._stated, self._period_s
        is_as_fast = not abs(period_s / self._first_period_s - 1) > _SAME_PERIOD
        if (height, width) == (stated.height, stated.width) and is_as_fast:
            self.format = stated
            return
        scan_s = stated.height * stated.line_s
        flyback_s = max(stated.period_s - scan_s, 0)
        if math.isnan(period_s):  # a resonant mirror keeps its pace
            period_s = height * stated.line_s + flyback_s
        self.format = evolve(
            stated,
            height=height,
            width=width,
            pixel_um=stated.pixel_um * stated.width / width,
            line_s=max(period_s - flyback_s, period_s / 2) / height,
            period_s=period_s,
        )

    def place(self, number: int) -> tuple[int | None, int | None]:
        """Return the acquisition of the newest frame, and its number in that."""
        if self.first_number is None or number < self.first_number:
            return self.count or None, None
        return self.count or None, number - self.first_number + 1
