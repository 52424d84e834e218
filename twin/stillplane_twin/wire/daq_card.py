"""An NI card with the focus drive, the laser's modulator and the sensor. Time is an argument."""

import math
from enum import IntEnum

import numpy as np

from stillplane_control.arrays import Floats
from stillplane_control.devices import FocusPath, PanPath
from stillplane_twin.twin import Twin
from stillplane_twin.wire.scpi import eom_share

FOCUS, LASER, MONITOR, SENSOR = "Dev1/ao0", "Dev1/ao1", "Dev1/ai0", "Dev1/ai1"
FULL_TRAVEL_V = 10.0
PAN_X, PAN_Y = "Dev2/ao0", "Dev2/ao1"  # a second card, as each has one clock for its outputs
PAN_UM_PER_V = 100.0
_FOCUS_LOOPED_BACK = "Dev1/_ao0_vs_aognd"
_COUNT_V = 20 / 2**16
_CLOCK_RATE = 1 + 50e-6  # an X Series card's crystal may be off by this much


class Status(IntEnum):
    """NI's own numbers."""

    RESERVED = -50103
    FIFO_UNDERFLOW = -200016
    DAC_UNDERFLOW = -200018
    INVALID_TASK = -200088
    NO_SUCH_CHANNEL = -200170
    INPUT_OVERWRITTEN = -200279
    NOT_YET_AVAILABLE = -200284
    RAN_DRY = -200290
    NO_ROOM = -200292
    NOTHING_WRITTEN = -200462
    OUT_OF_RANGE = -200561
    MEMORY_UNDERFLOW = -200621


class DaqError(Exception):
    """A call is refused."""

    def __init__(self, status: Status) -> None:
        self.status = status


class Task:
    """An output, or inputs. Its buffer holds what is written and not yet played, or the reverse."""

    def __init__(self, twin: Twin, channels: set[str], sensor_stops_s: float) -> None:
        self._twin, self._channels = twin, channels
        self._um_per_v = twin.focus.limits.max_um / FULL_TRAVEL_V
        self._channel, self._range_v = "", (0.0, 0.0)
        self._inputs: list[tuple[str, float, float]] = []
        self._sensor_stops_s = sensor_stops_s
        self._mirrors: list[int] = []
        self._start_s: float | None = None
        self._before_start: list[Floats] = []
        self._passed = 0
        self._is_reserved = False
        self._underflow: Status | None = None
        self.rate_hz, self.buffer_samples = 1000.0, 1000

    @property
    def resource(self) -> str:
        """What no two tasks can have at once: an output, or the one converter of all inputs."""
        if self._mirrors:
            return "the second card's clock"
        return self._channel if self._channel in (FOCUS, LASER) else "converter"

    @property
    def holds_it(self) -> bool:
        return self._is_reserved or self._start_s is not None

    @property
    def _plays(self) -> bool:
        return self._channel == FOCUS or bool(self._mirrors)

    def reserve(self) -> None:
        """Hold its resource until it is cleared."""
        self._is_reserved = True

    def underflow(self, now_s: float, status: Status) -> None:
        """Have a playing output stop short, as when the card's own memory runs empty."""
        if self._plays and self._start_s is not None:
            self.stop(now_s)
            self._underflow = status

    def add_channel(self, channel: str, low_v: float, high_v: float) -> None:
        """Give the task a channel."""
        if channel not in self._channels:
            raise DaqError(Status.NO_SUCH_CHANNEL)
        self._channel, self._range_v = channel, (low_v, high_v)
        if channel in (MONITOR, SENSOR):
            self._inputs.append((channel, low_v, high_v))
        if channel in (PAN_X, PAN_Y):
            self._mirrors.append((PAN_X, PAN_Y).index(channel))

    def start(self, now_s: float) -> None:
        """Start its clock."""
        if self._plays and not self._before_start:
            raise DaqError(Status.NOTHING_WRITTEN)
        self._start_s, self._passed = now_s, 0
        self._play(np.array(self._before_start), now_s)
        self._before_start = []

    def stop(self, now_s: float) -> None:
        """Throw the queue away, and hold the present voltage."""
        if self._channel == FOCUS and self._start_s is not None:
            self._twin.focus.piezo.step(now_s, self._focus_v(now_s) * self._um_per_v)
        if self._mirrors and self._twin.pan and self._start_s is not None:
            self._twin.pan.hold(now_s)
        self._start_s, self._before_start, self._underflow = None, [], None

    def generated(self, now_s: float) -> int:
        """Count the samples that an output has played."""
        return min(self._ticks(now_s), self._passed)

    def write(self, volts: Floats, now_s: float) -> None:
        """Queue samples, one channel's after the other's."""
        self._check_range(volts)
        volts = volts.reshape(len(self._mirrors) or 1, -1).T
        if self._underflow:
            raise DaqError(self._underflow)
        if self._ticks(now_s) > self._passed:
            raise DaqError(Status.RAN_DRY)
        queued = len(self._before_start) if self._start_s is None else self._passed
        if queued + len(volts) - self._ticks(now_s) > self.buffer_samples:
            raise DaqError(Status.NO_ROOM)
        if self._start_s is None:
            self._before_start += list(volts)
        else:
            self._play(volts, now_s)

    def write_now(self, level_v: float, now_s: float) -> None:
        """Set an output that has no clock."""
        self._check_range(np.array([level_v]))
        if self._channel == LASER:
            self._twin.advance_to(now_s)
            self._twin.laser.set_power(min(eom_share(level_v), 1.0))
        else:
            self._twin.focus.piezo.step(now_s, level_v * self._um_per_v)

    def available(self, now_s: float) -> int:
        """Count the samples that an input has ready."""
        return self._ticks(now_s) - self._passed

    def read(self, count: int, now_s: float) -> Floats:
        """Take samples that are ready, one input's after the other's."""
        if self.available(now_s) > self.buffer_samples:
            raise DaqError(Status.INPUT_OVERWRITTEN)
        if not 0 < count <= self.available(now_s):
            raise DaqError(Status.NOT_YET_AVAILABLE)
        times_s, sources = self._pass(count), {MONITOR: self._monitor_v, SENSOR: self._sensor_v}
        return np.concatenate(
            [np.clip(sources[name](times_s), low_v, high_v) for name, low_v, high_v in self._inputs]
        )

    def read_now(self, now_s: float) -> float:
        """Read an input that has no clock."""
        if self._channel == _FOCUS_LOOPED_BACK:
            return self._focus_v(now_s)
        return float(self._monitor_v(np.array([now_s]))[0])

    def _ticks(self, now_s: float) -> int:
        if self._start_s is None:
            return 0
        return math.floor((now_s - self._start_s) * self.rate_hz * _CLOCK_RATE) + 1

    def _pass(self, count: int) -> Floats:
        """Return the times of the next samples."""
        assert self._start_s is not None
        samples, self._passed = self._passed + np.arange(count), self._passed + count
        return self._start_s + samples / (self.rate_hz * _CLOCK_RATE)

    def _play(self, volts: Floats, now_s: float) -> None:
        """`volts` has a row for each sample."""
        if len(volts) and self._mirrors and self._twin.pan:
            shifts_um = np.zeros((2, len(volts)))
            shifts_um[self._mirrors] = _quantised(volts.T) * PAN_UM_PER_V
            self._twin.pan.play(now_s, PanPath(self._pass(len(volts)), *shifts_um))
        elif len(volts):
            path = FocusPath(self._pass(len(volts)), _quantised(volts[:, 0]) * self._um_per_v)
            self._twin.focus.piezo.play(now_s, path)

    def _focus_v(self, now_s: float) -> float:
        return float(self._twin.focus.piezo.commanded_um(np.array([now_s]))[0]) / self._um_per_v

    def _monitor_v(self, times_s: Floats) -> Floats:
        return _quantised(self._twin.focus.sense_um(times_s) / self._um_per_v)

    def _sensor_v(self, times_s: Floats) -> Floats:
        """A card goes on sampling an input that has nothing on it."""
        if self._twin.sensor is None:
            return np.zeros(len(times_s))
        return _quantised(self._twin.sensor.volts(times_s) * (times_s < self._sensor_stops_s))

    def _check_range(self, volts: Floats) -> None:
        if not ((volts >= self._range_v[0]) & (volts <= self._range_v[1])).all():
            raise DaqError(Status.OUT_OF_RANGE)


def all_channels(twin: Twin) -> set[str]:
    """Name the channels that have something on them."""
    return {
        FOCUS,
        LASER,
        MONITOR,
        SENSOR,
        _FOCUS_LOOPED_BACK,
        *((PAN_X, PAN_Y) if twin.pan else ()),
    }


def _quantised(volts: Floats) -> Floats:
    return np.round(volts / _COUNT_V) * _COUNT_V
