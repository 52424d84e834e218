"""The seam: all that the controller may know about a rig, real or simulated.

Times are seconds on the rig's `Clock`. Depth is in µm and grows into the sample. Any method may
raise `DeviceError`. Opening and closing devices is the job of whoever assembles the `Rig`.
"""

from collections.abc import Sequence
from typing import Literal, Protocol, runtime_checkable

import numpy as np
from attrs import field, frozen

from stillplane_control.arrays import Floats, Image

TimeSource = Literal["hardware", "arrival"]
Waveform = Literal["sine", "square", "ramp"]
SAMPLES_KEPT_S = 60.0
"""How long a focus drive or a sensor keeps the samples that nobody reads."""


class Clock(Protocol):
    """The only time the controller sees."""

    def now_s(self) -> float:
        """Return the present, which never runs backwards."""

    def sleep_until(self, time_s: float) -> None:
        """Block until then; return at once if it has passed."""

    def account_for_fit(self) -> None:
        """Note that a model was just fitted: a simulated clock moves on, a real one already has."""


@frozen(eq=False)
class Frame:
    """One image. A gap in `number` means frames were lost or skipped.

    `start_s` is when the source believes the first line was scanned; it may be late by a constant
    that calibration measures. Row `i` follows `i * line_s` later.

    A microscope that stops and starts counts afresh each time. If the source knows it,
    `acquisition` counts those scans from 1, and `number_in_acquisition` each one's frames from 1.

    `arrived_s` is when it reached this computer, if known. That tells a late frame from one that
    waited for a busy computer.

    Depth is read from `pixels`. `channels` is every channel in the microscope's order, `pixels`
    among them; empty means `pixels` alone. `channel_names` has a name for each, or none.
    """

    pixels: Image
    number: int
    start_s: float
    line_s: float
    time_source: TimeSource
    channels: Sequence[Image] = ()
    channel_names: Sequence[str] = field(default=(), kw_only=True)
    acquisition: int | None = field(default=None, kw_only=True)
    number_in_acquisition: int | None = field(default=None, kw_only=True)
    arrived_s: float | None = field(default=None, kw_only=True)


@frozen
class ScanFormat:
    """What a scanner delivers. `live` is false if frames come too late to steer by."""

    height: int
    width: int
    pixel_um: float
    line_s: float
    period_s: float
    live: bool = True

    @property
    def field(self) -> tuple[int, int, float]:
        """What must stay the same for one model to serve."""
        return self.height, self.width, self.pixel_um


class Scanner(Protocol):
    """A free-running frame source: `start`, `next_frame` many times, `stop`, and again at will."""

    @property
    def format(self) -> ScanFormat:
        """Frame size and nominal timing."""

    def start(self) -> None:
        """Begin delivering. Frames from before this call are never delivered."""

    def next_frame(self) -> Frame:
        """Block for the oldest frame not yet taken; raise if frames stop coming.

        Numbers and times always grow, across restarts too. The backlog is bounded: a consumer
        that falls behind loses the oldest frames.
        """

    def stop(self) -> None:
        """Stop delivering. Safe to call at any time."""


@runtime_checkable
class Pausing(Protocol):
    """What a `Scanner` adds if its microscope may stop scanning, and start again."""

    def await_frame(self, within_s: float) -> bool:
        """Wait at most this long, and say whether `next_frame` would now return at once.

        Silence is no error here, but a broken link is.
        """


@runtime_checkable
class PatientScanner(Scanner, Pausing, Protocol):
    """What the safety layer makes of any scanner."""

    @property
    def patience_s(self) -> float:
        """How long a job that needs frames waits for one."""

    def check_silence(self, waited_s: float) -> None:
        """Raise, with the likely cause, if such a job should wait no longer."""


@frozen
class FocusLimits:
    """Where and how fast the focus may be sent. Without `follows_paths` it can only step.

    If the microscope commands a built-in drive too, `microscope_um` is how much deeper it has sent
    it since opening. Depths leave that out, so the travel moves the other way: ask for it anew.
    """

    min_um: float
    max_um: float
    speed_um_per_s: float
    follows_paths: bool = True
    microscope_um: float | None = field(default=None, kw_only=True)

    @property
    def middle_um(self) -> float:
        return (self.min_um + self.max_um) / 2

    def clip(self, depth_um: float) -> float:
        """The nearest depth within the travel."""
        return min(max(float(depth_um), self.min_um), self.max_um)

    def beyond_um(self, depths_um: Floats) -> Floats:
        """How far outside the travel each depth lies; negative within it."""
        return np.asarray(np.maximum(self.min_um - depths_um, depths_um - self.max_um))


@frozen(eq=False)
class FocusPath:
    """Depths to command at rising times, joined by straight lines.

    The last depth is held, unless the path `repeats`: then its last point equals its first, and
    it plays over and over.
    """

    times_s: Floats
    depths_um: Floats
    repeats: bool = False


@frozen(eq=False)
class FocusTrace:
    """Position read-back at rising times."""

    times_s: Floats
    commanded_um: Floats
    measured_um: Floats

    @classmethod
    def joined(cls, traces: Sequence["FocusTrace"]) -> "FocusTrace":
        """One trace from several that follow one another."""
        return cls(
            np.concatenate([trace.times_s for trace in traces]),
            np.concatenate([trace.commanded_um for trace in traces]),
            np.concatenate([trace.measured_um for trace in traces]),
        )

    def since(self, time_s: float) -> "FocusTrace":
        """The samples from the last one before this time on."""
        kept = slice(max(int(np.searchsorted(self.times_s, time_s)) - 1, 0), None)
        return FocusTrace(self.times_s[kept], self.commanded_um[kept], self.measured_um[kept])

    def measured_at(self, times_s: Floats) -> Floats:
        """Interpolate the measured depth."""
        return np.asarray(np.interp(times_s, self.times_s, self.measured_um))


class FocusDrive(Protocol):
    """Moves the focal plane. No call waits for the move; a target out of range is refused whole."""

    @property
    def limits(self) -> FocusLimits:
        """Travel and speed."""

    def step_to(self, depth_um: float) -> None:
        """Drop any path and go to a depth."""

    def follow(self, path: FocusPath) -> None:
        """Play a path. From its first time on it replaces whatever was still to come."""

    def read_back(self) -> FocusTrace:
        """Return the samples taken since the last call: hundreds a second, for the last minute."""

    def stop(self) -> None:
        """Drop any path and stay put. Safe to call at any time."""


class Laser(Protocol):
    """Excitation power at the sample."""

    def set_power(self, fraction: float) -> None:
        """Set the share of the imaging power: 0 is dark, 1 is what the user images with.

        Return only once the device has taken it, and else raise.
        """


@runtime_checkable
class Confirming(Protocol):
    """What a `Laser` adds if its link can die, or others can change its power, unnoticed."""

    def confirm_dark(self) -> None:
        """Raise unless it is still dark. Asked about once a second after `set_power(0)`."""


class MotionGenerator(Protocol):
    """The function generator that shakes a phantom."""

    def configure(self, waveform: Waveform, frequency_hz: float, amplitude_v: float) -> None:
        """Set the signal. The amplitude is peak to peak."""

    def frequency_hz(self) -> float:
        """Return the frequency it is set to."""

    def set_output(self, on: bool) -> None:
        """Switch the output."""


@frozen
class TriggerEvent:
    """One pulse of a physiological monitor, such as a ventilator or an ECG."""

    time_s: float
    channel: str


class Trigger(Protocol):
    """Pulses tied to the animal's rhythms."""

    def events(self) -> list[TriggerEvent]:
        """Return the pulses since the last call, oldest first, without blocking."""


@frozen(eq=False)
class SensorTrace:
    """Samples of a waveform at rising times, in any unit and of either sign."""

    times_s: Floats
    levels: Floats


class Sensor(Protocol):
    """A waveform that moves with the tissue, such as a breathing pad's or a distance sensor's."""

    def read(self) -> SensorTrace:
        """Return the samples since the last call, without blocking.

        There are about 1000 a second, and those of the last minute are kept.
        """


class Stage(Protocol):
    """A slow, coarse axis that places the focus drive's travel in the sample."""

    def shift_sample(self, deeper_um: float) -> None:
        """Move so that everything lies this much deeper, and block until it is there."""


@frozen(eq=False)
class PanPath:
    """Shifts to command at rising times, joined by straight lines. The last is held.

    They are in the device's own nominal µm, each within ± its `reach_um`.
    """

    times_s: Floats
    x_um: Floats
    y_um: Floats


class Pan(Protocol):
    """Shifts the field sideways, as an offset on the scan mirrors does. It starts at zero.

    It has no read-back. Its sign, scale, rotation and delay are measured from the images.
    """

    @property
    def reach_um(self) -> float:
        """How far it may be sent either way, in x and in y."""

    def follow(self, path: PanPath) -> None:
        """Play a path. From its first time on it replaces whatever was still to come."""

    def stop(self) -> None:
        """Drop any path. Safe to call at any time."""


@frozen
class Rig:
    """Everything the controller is handed."""

    clock: Clock
    scanner: Scanner
    focus: FocusDrive
    laser: Laser
    generator: MotionGenerator | None = None
    trigger: Trigger | None = None
    stage: Stage | None = None
    sensor: Sensor | None = None
    pan: Pan | None = None
