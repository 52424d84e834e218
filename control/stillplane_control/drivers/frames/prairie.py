"""Frames from Prairie View's raw stream, which has no marks and no times: both come by counting."""

import math
from contextlib import suppress

import numpy as np

from stillplane_control.devices import Clock
from stillplane_control.drivers.frames.acquisitions import is_a_period
from stillplane_control.drivers.frames.counter import FrameCounter
from stillplane_control.drivers.frames.dating import Arrival
from stillplane_control.drivers.frames.prairie_link import (
    PrairieLink,
    RawSamples,
    decimal,
    new_buffer,
)
from stillplane_control.drivers.frames.prairie_rate import RateCheck
from stillplane_control.drivers.frames.prairie_samples import decode
from stillplane_control.drivers.frames.source import FrameSource
from stillplane_control.drivers.settings import ScannerSettings
from stillplane_control.errors import DeviceError
from stillplane_control.kernels import compile_kernels

_POLL_S = 0.001  # a read does not wait for samples
_FRAMES_A_READ = 4  # catches up quickly after a hiccup
_RING_S = 2.0  # if Prairie View's ring fills, its stream ends
_MOST_SAMPLES_A_PIXEL = 4096  # a millisecond of dwell time
_NEW_SCAN_S = 0.5  # nobody stops and starts a scan quicker


class PrairieView(FrameSource):
    """A `Scanner`. It starts no scan, which would light the sample, and stops none.

    The `link` is shared with the laser, and stays open after it.
    """

    _remedy = "Start a scan in Prairie View now: one that began before is not streamed."
    waits_for_the_user = True

    def __init__(self, settings: ScannerSettings, clock: Clock, link: PrairieLink) -> None:
        compile_kernels(decode.__module__)
        super().__init__(settings, clock, link.name)
        self._link = link
        self._check_channel(settings.channels)
        self._ask_layout()
        self._buffer = new_buffer(_FRAMES_A_READ * math.prod(self._shape), settings.folder)
        self._begin_streaming()
        self.has_dropped_data = False
        self._flowed_s = -math.inf
        self._thread.start()

    def notes(self) -> list[str]:
        note = "Prairie View dropped data. The frames after it were counted by their arrival."
        return [*super().notes(), note] if self.has_dropped_data else super().notes()

    def close(self) -> None:
        super().close()
        with suppress(DeviceError):
            self._link.command("-srd", "false")

    def _ask_layout(self) -> None:
        """The user may change it between any two scans."""
        link, channels = self._link, self._settings.channels
        size = link.count("-gts", "linesPerFrame"), link.count("-gts", "pixelsPerLine")
        self._check_size(size, may_change=True)
        self.samples_per_pixel = max(link.count("-spp", most=_MOST_SAMPLES_A_PIXEL), 1)
        self._shape = *size, self.samples_per_pixel, channels
        period_s = decimal(link.value("-gts", "framePeriod"))
        self._period_s = period_s if is_a_period(period_s) else self._settings.format.period_s
        self._partial: RawSamples = np.empty(0, np.int16)
        self._counter = FrameCounter[tuple[RawSamples, float, int]](self._period_s)
        self._rate = RateCheck(self.name, channels, math.prod(self._shape), self._period_s)
        self._unproven: list[tuple[RawSamples, float, int, bool]] = []

    def _begin_streaming(self) -> None:
        link = self._link
        link.command("-srd", "false")
        while len(link.read_into(self._buffer)):  # what an earlier program left
            pass
        link.command("-lbs", "true", 0)  # or the card would hold frames for 100 ms
        link.command("-srd", "true", math.ceil(_RING_S / self._period_s) + 2)

    def _pump(self) -> None:
        asked_s = self._clock.now_s()
        samples = self._link.read_into(self._buffer)
        arrival_s = self._clock.now_s()
        if not len(samples):
            if asked_s > self._flowed_s + _NEW_SCAN_S + self._period_s:
                self._flowed_s = -math.inf
            self._clock.sleep_until(arrival_s + _POLL_S)
            return
        if self._flowed_s == -math.inf:
            self._ask_layout()
            self._acquisitions.announce(0, self._period_s)
        self._flowed_s = arrival_s
        self._take_samples(samples, arrival_s)

    def _take_samples(self, samples: RawSamples, arrival_s: float) -> None:
        is_drained = len(samples) < len(self._buffer)
        has_dropped = self._link.value("-dd").lower() == "true"
        self.has_dropped_data |= has_dropped
        self._rate.add(len(samples), arrival_s, is_drained=is_drained, has_dropped=has_dropped)
        frames = self._whole_frames(samples, ends_a_frame=has_dropped and is_drained)
        for index, frame in enumerate(frames, 1):
            self._unproven.append((frame, arrival_s, len(frames) - index, has_dropped))
        if self._rate.is_proven:
            proven, self._unproven = self._unproven, []
            for each in proven:
                self._count_in(*each)

    def _whole_frames(self, samples: RawSamples, *, ends_a_frame: bool) -> RawSamples:
        """The card hands over whole frames, so after a loss each pause marks a frame's end."""
        samples = np.concatenate([self._partial, samples])
        whole = len(samples) - len(samples) % math.prod(self._shape)
        if ends_a_frame and whole < len(samples):
            samples, whole = samples[:0], 0
        self._partial = samples[whole:]
        return samples[:whole].reshape(-1, *self._shape)

    def _count_in(self, frame: RawSamples, arrival_s: float, behind: int, dropped: bool) -> None:
        """The count is exact until data is dropped. Only then do late frames mean lost ones."""
        if dropped:
            self._acquisitions.first_number = None
        numbered = self._counter.add(arrival_s, (frame, arrival_s, behind), may_lose=dropped)
        for number, (samples, its_arrival_s, its_behind) in numbered:
            arrival = Arrival(number, its_arrival_s, number * self._period_s, behind=its_behind)
            self._offer(dict(enumerate(decode(samples, self._settings))), arrival)
