"""Sweeps the focus through the specimen and keeps the frames to learn from."""

import numpy as np

from stillplane_control.analysis.motion.physiology import SLOW_S
from stillplane_control.analysis.motion.series import DEPTH, Motion
from stillplane_control.analysis.registration.binned import MIN_FRAMES, BinnedSweep, Grid
from stillplane_control.arrays import Floats, rms
from stillplane_control.compensation.acquisition import Acquisition
from stillplane_control.compensation.outcome import Timing
from stillplane_control.compensation.steering.commands import Commands
from stillplane_control.compensation.steering.drive import answer_um, as_sensed
from stillplane_control.compensation.steering.shaping import within_limits
from stillplane_control.devices import FocusPath, FocusTrace, SensorTrace
from stillplane_control.errors import ScanError
from stillplane_control.maths.resonance import BAND_HZ

_TICK_S = 0.002
_APPROACH_S = 0.15
DITHER_UM = 6.0  # RMS, before the drive's lag takes its share
_LEAST_DITHER_UM = 1.2  # slow frames get less, or the lines of a band would lie far apart
_DITHER_HZ = (11.0, 26.0)  # above heartbeats, yet within a piezo's reach
_DITHER_SPEED_SHARE = 0.6
_PROBE_SHARE = 0.1  # of the dither, spread over all the band where an objective may ring
_SPARSE_S = 0.0015
_FADE_S = 0.1
# No tone holds more than a third of such a sweep, so its own pattern cannot pass for a rhythm.
_PASSES_S = np.array([1.2, 0.6, 0.6, 0.6, 2.0, 2.0, 0.6, 0.6, 1.7, 0.7])
_PASS_SPEED_SHARE = 0.35  # of the drive's limit; the dither needs the rest
_FORECAST_ERROR = 0.05  # of a motion that is fed forward: its top may be a guess from its flanks
_TAIL_S = 0.06
_LOST_FRAMES = 4  # while the light comes on, and at the end
_TRIES, _MOST_PAUSED = 2, 0.25


class Survey:
    """Any number of sweeps, gathered into one. Use inside `Acquisition.imaging`."""

    def __init__(
        self,
        acquisition: Acquisition,
        fine: Grid | None = None,
        dither_um: float = DITHER_UM,
        senses: bool = False,
    ) -> None:
        self._dither_rms_um = max(
            dither_um / acquisition.slowness, min(dither_um, _LEAST_DITHER_UM)
        )
        self._acquisition, self._rig = acquisition, acquisition.rig
        scan = self._rig.scanner.format
        self._grid = Grid(scan.height, scan.width, scan.pixel_um).scanned_at(scan.line_s)
        self._fine_grid = fine or self._grid.fine
        self._line_s = scan.line_s
        self._rng = np.random.default_rng(0)
        self._images: list[Floats] = []
        self._fine: list[Floats] = []
        self._start_s: list[float] = []
        self._traces: list[FocusTrace] = []
        self._sensor = self._rig.sensor if senses and scan.period_s > SLOW_S else None
        self._sensed: list[SensorTrace] = []
        self._commands = Commands()
        self._passes = 0
        self._scouted: BinnedSweep | None = None
        self.swept_s = 0.0
        self.last_path = FocusPath(np.empty(0), np.empty(0))

    @property
    def shortest_s(self) -> float:
        """What the next sweep must last, for there to be enough frames to look at."""
        return (
            0.0 if self.swept_s else (MIN_FRAMES + _LOST_FRAMES) * self._acquisition.scan.period_s
        )

    def sweep(
        self, low_um: float, high_um: float, duration_s: float, feed_forward: Motion | None = None
    ) -> None:
        """Go back and forth between two depths, which may be equal, or count from a motion.

        A sweep of which a pause in scanning took much is made again.
        """
        for _ in range(_TRIES):
            if self._sweep(low_um, high_um, duration_s, feed_forward) < _MOST_PAUSED * duration_s:
                break
        if not self._images:
            raise ScanError("No frame came during the sweep. Keep the microscope scanning.")
        self.swept_s += duration_s

    def _sweep(
        self, low_um: float, high_um: float, duration_s: float, feed_forward: Motion | None
    ) -> float:
        """Return for how long no frames came."""
        acquisition, clock, focus = self._acquisition, self._rig.clock, self._rig.focus
        acquisition.begin("sweep", duration_s)
        depths_um = self._zigzag_um(low_um, high_um, duration_s, feed_forward)
        focus.step_to(float(depths_um[0]))
        times_s = clock.now_s() + _APPROACH_S + _TICK_S * np.arange(len(depths_um))
        path = FocusPath(times_s, depths_um)
        steps = [(times_s[0] - _APPROACH_S, depths_um[0])]
        if focus.limits.follows_paths:
            focus.follow(path)
        paused_s = 0.0
        while (frame := acquisition.next_frame()).start_s < times_s[-1] - _TAIL_S:
            paused_s += acquisition.gap_s
            if not focus.limits.follows_paths:
                steps.append((clock.now_s(), np.interp(clock.now_s(), times_s, depths_um)))
                focus.step_to(float(steps[-1][1]))
            if frame.start_s > times_s[0] and acquisition.was_lit(frame):
                self._images.append(self._grid.reduce(frame.pixels))
                self._fine.append(self._fine_grid.reduce(frame.pixels))
                self._start_s.append(frame.start_s)
                self._line_s = frame.line_s
            self._traces.append(focus.read_back())
            if self._sensor:
                self._sensed.append(self._sensor.read())
        self._traces.append(focus.read_back())
        self.last_path = path if focus.limits.follows_paths else _staircase(np.array(steps))
        self._commands.add(FocusPath(np.array(steps[0][:1]), np.array(steps[0][1:])))
        self._commands.add(self.last_path)
        self._scouted = None
        return paused_s + acquisition.gap_s

    def trace(self, timing: Timing | None = None) -> FocusTrace:
        """The read-back. If it is sparse, the drive's response fills in between its samples."""
        trace = FocusTrace.joined(self._traces)
        if timing is None or np.median(np.diff(trace.times_s)) < _SPARSE_S:
            return trace
        times_s = np.arange(trace.times_s[0], self.last_path.times_s[-1], _TICK_S / 2)
        commands_um = self._commands.at(times_s)
        model_um = answer_um(as_sensed(timing), commands_um, _TICK_S / 2)
        off_um = trace.measured_um - np.interp(trace.times_s, times_s, model_um)
        measured_um = model_um + np.interp(times_s, trace.times_s, off_um)
        return FocusTrace(times_s, commands_um, measured_um)

    def binned(self, timing: Timing | None = None) -> BinnedSweep:
        trace, start_s = self.trace(timing), np.array(self._start_s)
        images, depth_um = np.array(self._images), trace.measured_at(start_s)
        kept = trace, self._fine, self.sensed
        return BinnedSweep(self._grid, images, start_s, self._line_s, depth_um, *kept)

    @property
    def sensed(self) -> SensorTrace | None:
        """What the motion sensor felt, if it was listened to and sent anything."""
        if not any(len(each.times_s) for each in self._sensed):
            return None
        times_s, levels = np.hstack([(each.times_s, each.levels) for each in self._sensed])
        return SensorTrace(times_s, levels)

    def scouted(self) -> BinnedSweep:
        """The frames so far without mains ripple, to tell what kind of specimen they show."""
        self._scouted = self._scouted or self.binned().without_ripple()
        return self._scouted

    def _zigzag_um(
        self, low_um: float, high_um: float, duration_s: float, feed_forward: Motion | None
    ) -> Floats:
        limits = self._rig.focus.limits
        times_s = np.arange(0, duration_s, _TICK_S)
        dither_um = self._dither_um(times_s)
        room_um = min(2 * rms(dither_um), (limits.max_um - limits.min_um) / 4)
        ends_um, ahead_um = np.array([low_um, high_um]), 0 * times_s
        if feed_forward:
            ahead_um = feed_forward.at(self._rig.clock.now_s() + _APPROACH_S + times_s)[:, DEPTH]
        else:
            ends_um = ends_um.clip(limits.min_um + room_um, limits.max_um - room_um)
        shortest_s = np.ptp(ends_um) / (_PASS_SPEED_SHARE * limits.speed_um_per_s)
        slower = max(shortest_s / _PASSES_S.min(), self._acquisition.slowness)
        passes_s = np.roll(_PASSES_S, -self._passes) * slower
        turns_s = np.cumsum([0, *np.resize(passes_s, 2 * int(duration_s) + 4)])
        self._passes += int(np.sum(turns_s < duration_s - _TICK_S))
        deeper = np.interp(times_s, turns_s, np.resize([-0.5, 0.5], len(turns_s)))
        width_um = ends_um[1] - ends_um[0] + 2 * _FORECAST_ERROR * np.abs(ahead_um)
        zigzag_um = ends_um.mean() + deeper * width_um
        return within_limits(ahead_um + zigzag_um + dither_um, _TICK_S, limits)

    def _dither_um(self, times_s: Floats) -> Floats:
        """Quick and random. It times the frames, measures the drive, and sets the depth scale."""
        limits = self._rig.focus.limits
        frequencies_hz = np.fft.rfftfreq(len(times_s), _TICK_S)
        in_band = (frequencies_hz > _DITHER_HZ[0]) & (frequencies_hz < _DITHER_HZ[1])
        probed = (frequencies_hz > BAND_HZ[0]) & (frequencies_hz < BAND_HZ[1])
        probed &= limits.follows_paths
        sizes = in_band + probed * _PROBE_SHARE * np.sqrt(in_band.sum() / max(probed.sum(), 1))
        turns = np.exp(2j * np.pi * self._rng.random(len(frequencies_hz)))
        dither = np.fft.irfft(sizes * turns, len(times_s))
        dither *= np.minimum(np.minimum(times_s, times_s[-1] - times_s) / _FADE_S, 1) / rms(dither)
        quickest = np.abs(np.diff(dither)).max() / _TICK_S
        most_um = _DITHER_SPEED_SHARE * limits.speed_um_per_s / quickest
        return np.asarray(dither * min(self._dither_rms_um, most_um))


def _staircase(steps: Floats) -> FocusPath:
    """The path that a series of (time, depth) steps amounts to."""
    times_s = (steps[:, :1] + np.array([0, 1e-6])).ravel()
    return FocusPath(times_s[1:], np.repeat(steps[:, 1], 2)[:-1])
