"""A rig with an observer listening: the plumbing that every method shares."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from attrs import evolve

from stillplane_control.analysis.motion.physiology import WHOLE_FRAMES_S
from stillplane_control.compensation.outcome import Observer, Phase, Verdict
from stillplane_control.devices import Frame, PatientScanner, Rig
from stillplane_control.errors import DeviceError, ScanError

_QUIET_S, _QUIET_PERIODS = 0.5, 2.5  # a silence is a pause once it is longer than both
_FORGOTTEN = 0.25  # of the longest silence, in as long again: one stall is no burst
_POLL_S = 0.05
_FULL_RATE_FPS = 15.0  # from here up, the breaths that a step must see set its length
# A slower frame than this has more bands, so fewer frames do: 90 at 1 a second, in place of 158.
_FULL_COUNT_S, _FEWER_FRAMES = 0.25, 0.4


class Acquisition:
    """Switches the light, takes frames, and passes on what the observer should hear.

    When the microscope pauses, the laser goes dark until frames come again. `gap_s` is how long
    the silence before the last frame lasted if it was that long, and else zero. `paused_s` adds up
    the pauses. `at_stop` holds what is to be undone once the laser is dark.
    """

    def __init__(self, rig: Rig, observer: Observer) -> None:
        self.rig, self.observer = rig, observer
        self.scanning = self.paused = self.resting = self.reformatted = False
        self.gap_s = self.paused_s = 0.0
        self._pausing = rig.scanner if isinstance(rig.scanner, PatientScanner) else None
        self.scan = rig.scanner.format
        self._waits_out_pauses = True
        self._power, self._phase = 0.0, ""
        self._heard_s, self._lit_s, self._burst_s = math.inf, -math.inf, 0.0
        self._last: Verdict | None = None
        self.at_stop = ExitStack()

    @property
    def quiet_s(self) -> float:
        """The longest silence that is no pause. Frames that come late may come in bursts."""
        scan = self.scan
        quiet_s = max(_QUIET_S, _QUIET_PERIODS * max(scan.period_s, self._burst_s))
        if scan.live:
            return quiet_s
        patience_s = self._pausing.patience_s if self._pausing else math.inf
        knows_its_bursts = self._phase in ("compensate", "stack")
        return min(quiet_s, patience_s) if knows_its_bursts else patience_s

    @property
    def stretch(self) -> float:
        """How much longer than usual a step of learning must last, to get the frames it needs."""
        period_s = self.scan.period_s
        fewer = min(_FULL_COUNT_S / period_s, 1.0) ** _FEWER_FRAMES
        return float(max(period_s * _FULL_RATE_FPS * fewer, 1.0))

    @property
    def slowness(self) -> float:
        """How much longer a frame takes than one in which the focus may move at its usual pace."""
        return max(self.scan.period_s / WHOLE_FRAMES_S, 1.0)

    def begin(self, phase: Phase, duration_s: float | None = None) -> None:
        """Announce a phase and how long it should take."""
        self._phase, period_s = phase, self.scan.period_s
        self.observer.on_phase(phase, None if duration_s is None else round(duration_s / period_s))

    def begin_anew(self) -> None:
        """Between holds, in the dark: take the field as it is now, and leave no frame as lost."""
        self.scan, self.reformatted, self._last = self.rig.scanner.format, False, None

    def start(self) -> None:
        """Scan with the laser on, unless that is being done."""
        if not self.scanning:
            self.scanning = True
            self.set_power(1.0)
            self.rig.scanner.start()
            self._heard_s = self.rig.clock.now_s()

    def stop(self) -> None:
        """Leave the sample in the dark."""
        scanning = self.scanning and not self.resting
        self.scanning = self.paused = self.resting = False
        try:
            self.set_power(0.0)
        finally:
            with self.at_stop:
                if scanning:
                    self.rig.scanner.stop()

    def rest(self) -> None:
        """Go dark until the next frame is asked for, which then comes as after a pause."""
        self.rig.laser.set_power(0.0)
        self.resting, self._last = True, None
        self.rig.scanner.stop()

    @contextmanager
    def imaging(self) -> Iterator[None]:
        """Scan with the laser on during a block."""
        with self.ending_dark():
            self.start()
            yield

    @contextmanager
    def ending_dark(self) -> Iterator[None]:
        """Stop, however the block ends."""
        try:
            yield
        except DeviceError:
            with suppress(DeviceError):  # it would hide the cause, and the shutdown tries again
                self.stop()
            raise
        finally:
            if self.scanning:
                self.stop()

    @contextmanager
    def impatient(self) -> Iterator[None]:
        """Within the block, `next_frame` raises at a pause instead of waiting for its end."""
        self._waits_out_pauses = False
        try:
            yield
        finally:
            self._waits_out_pauses = True

    def set_power(self, fraction: float) -> None:
        """Set the power that frames get. In a pause it waits for them."""
        self._power = fraction
        self.rig.laser.set_power(0.0 if self.paused else fraction)

    def was_lit(self, frame: Frame) -> bool:
        """Whether all of a frame surely had its light. Its stamp may be a frame late."""
        return frame.start_s > self._lit_s + self.scan.period_s

    def next_frame(self) -> Frame:
        """Raise `ScanError` if the scanner's patience ends, or the frame is of another field."""
        scanner = self.rig.scanner
        if self.resting:
            self.set_power(self._power)
            self.resting = False
            scanner.start()
        if self._pausing:
            self._await_frame(self._pausing)
        frame = scanner.next_frame()
        self._note_silence()
        before, self.scan = self.scan, scanner.format
        self.observer.on_frame(frame)
        if self.scan.field != before.field:
            self.reformatted = True
            raise ScanError("The frames' size or zoom was changed. Learn the new field anew.")
        return frame

    def judge(self, verdict: Verdict, frame: Frame) -> None:
        """Report a frame's verdict, after one for each frame lost since the last."""
        counts = frame.acquisition, frame.number_in_acquisition
        verdict = evolve(verdict, acquisition=counts[0], number_in_acquisition=counts[1])
        if self._last and self._last.acquisition == verdict.acquisition:
            for lost in _lost_between(self._last, verdict, self.scan.period_s):
                self.observer.on_verdict(lost)
        self.observer.on_verdict(verdict)
        self._last = verdict

    def _await_frame(self, scanner: PatientScanner) -> None:
        clock = self.rig.clock
        asked_s = clock.now_s()
        while not scanner.await_frame(_POLL_S if self.paused else self.quiet_s):
            if not self.paused:
                self.paused, self._last = True, None
                self.set_power(self._power)
            self.observer.on_idle()
            if not self._waits_out_pauses:
                raise ScanError("The microscope is not scanning.")
            scanner.check_silence(clock.now_s() - asked_s)

    def _note_silence(self) -> None:
        """Whatever caused it, the light may have been off, and the focus was not steered."""
        paused, self.paused = self.paused, False
        if paused:
            self.set_power(self._power)
        now_s = self.rig.clock.now_s()
        silence_s, self._heard_s = now_s - self._heard_s, now_s
        self.gap_s = silence_s if paused or silence_s > self.quiet_s else 0.0
        self.paused_s += silence_s if paused else 0.0
        if self.gap_s:
            self._lit_s = now_s
        elif not self.scan.live:
            self._burst_s = max(self._burst_s - _FORGOTTEN * max(silence_s, 0), silence_s)


def _lost_between(last: Verdict, verdict: Verdict, period_s: float) -> Iterator[Verdict]:
    """None if the numbers have run ahead of the time, as some do from one scan to the next."""
    count, span_s = verdict.number - last.number, verdict.time_s - last.time_s
    own = last.number_in_acquisition
    for step in range(1, count if count <= 2 * span_s / period_s + 1 else 0):
        yield Verdict(
            last.number + step, last.time_s + step * span_s / count, False, "lost",
            laser_power=last.laser_power, offset_um=verdict.offset_um,
            acquisition=last.acquisition, number_in_acquisition=own and own + step,
        )  # fmt: skip
