"""Holds a scan's layout against the rate of its samples, as nothing tells its channels."""

import math

from stillplane_control.errors import DeviceError

_WINDOW_S = 0.09  # long beside the jitter of an arrival
_TOLERANCE = 0.12  # three channels and four differ by twice this
_WINDOWS_FOR_A_FAULT = 3  # a busy host makes one or two too full or too empty
_UNDECIDED_S, _UNDECIDED_WINDOWS = 1.0, 4
_AHEAD_S = 3.0  # more than a scan's first samples can have waited


class RateCheck:
    """For one scan. Until it `is_proven`, the frames may be scrambled."""

    def __init__(self, name: str, channels: int, frame_samples: int, period_s: float) -> None:
        self.is_proven = False
        self._name, self._channels = name, channels
        self._samples_per_s, self._period_s = frame_samples / period_s, period_s
        self._scanned_s = 0.0
        self._marks: list[tuple[float, float]] = []
        self._found: list[int] = []

    def add(self, samples: int, arrival_s: float, *, is_drained: bool, has_dropped: bool) -> None:
        """Take one read, and raise once the rate shows another layout."""
        self._scanned_s += samples / self._samples_per_s
        if not is_drained:
            return
        if not self._marks:
            self._marks.append((arrival_s, self._scanned_s))
        elif self.is_proven:  # a scan that follows at once is not seen to begin
            if (
                self._scanned_s - self._marks[0][1]
                > 1.01 * (arrival_s - self._marks[0][0]) + _AHEAD_S
            ):
                raise self._fault(self._share_since(0, arrival_s))
        elif arrival_s - self._marks[-1][0] >= max(_WINDOW_S, 0.75 * self._period_s):
            self._judge(arrival_s, has_dropped)
            self._marks.append((arrival_s, self._scanned_s))

    def _share_since(self, mark: int, arrival_s: float) -> float:
        then_s, scanned_s = self._marks[mark]
        return (self._scanned_s - scanned_s) / max(arrival_s - then_s, 1e-9)

    def _judge(self, arrival_s: float, has_dropped: bool) -> None:
        share = self._share_since(-1, arrival_s)
        channels = round(share * self._channels)
        fits = math.isclose(share * self._channels, channels, rel_tol=_TOLERANCE)
        self._found.append(channels if fits and not (has_dropped and share < 1) else 0)
        recent = self._found[-_WINDOWS_FOR_A_FAULT:]
        if recent[-1] == self._channels:
            self.is_proven = True
        elif recent[-1] and recent.count(recent[-1]) == _WINDOWS_FOR_A_FAULT:
            raise self._fault(share)
        elif (
            arrival_s > self._marks[0][0] + _UNDECIDED_S and len(self._found) >= _UNDECIDED_WINDOWS
        ):
            share = self._share_since(0, arrival_s)
            if share > 1 + 2 * _TOLERANCE or (share < 1 - 2 * _TOLERANCE and not has_dropped):
                raise self._fault(share)
            self.is_proven = True

    def _fault(self, share: float) -> DeviceError:
        return DeviceError(
            f"{self._name} streams as many samples as {share * self._channels:.1f} channels would, "
            f"but scanner.channels is {self._channels}. Switch on just that many, with no "
            "averaging, or correct scanner.channels."
        )
