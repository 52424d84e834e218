"""The plane that is held, a frame at a time."""

import math
from collections import deque

import numpy as np
from attrs import define, evolve

from stillplane_control.analysis.motion.rest import resting_um
from stillplane_control.analysis.registration.reading import Reader
from stillplane_control.analysis.tissue.reader import TissueReader
from stillplane_control.compensation.acquisition import Acquisition
from stillplane_control.compensation.held.watch import FieldWatch
from stillplane_control.compensation.loop.tracker import Tracker
from stillplane_control.compensation.outcome import Loss, Verdict
from stillplane_control.devices import Frame
from stillplane_control.errors import InputError
from stillplane_control.settings import ControlSettings

_RECENT_S = 4.0  # a few breaths, and too short for drift to matter
_SHARPENED_S = 2.0  # a new reference takes in every frame for this long
_KNOB_UM, _DRIFT_S = 0.5, 2.0  # less of the microscope's z, in about this long, is drift
_REFINED_S = 4.0  # but for this long after a move, the drive is still finding out its size


@define(eq=False)
class HeldReference:
    """A reader, how far the depths that it gives may be off, and how often it was updated."""

    reader: Reader
    error_um: float = 0.0
    updates: int = 0
    updated_s: float = -math.inf

    @property
    def stack(self) -> TissueReader:
        """Only a reference stack ever fails to cover a plane, and so needs work."""
        assert isinstance(self.reader, TissueReader)
        return self.reader


class HeldPlane:
    """Use inside `Acquisition.imaging`, with a tracker that has locked on.

    `patience_s` is how long a valid frame is waited for at a new depth. A tracker that may search
    keeps the plane until it has been unseen for `hold.dark_after_s`. Then it is `given_up`, and the
    laser is dark.
    """

    def __init__(
        self, acquisition: Acquisition, tracker: Tracker, settings: ControlSettings, rest_um: float
    ) -> None:
        self.acquisition, self.tracker = acquisition, tracker
        self.tolerance_um = settings.target.tolerance_um
        self._rig = rig = acquisition.rig
        self._period_s = rig.scanner.format.period_s
        self.patience_s = (1.0 if rig.scanner.format.live else 4.0) * acquisition.slowness
        self.watch = FieldWatch(self._period_s)
        self.offset_um = 0.0
        """Of the plane that the user chose. A stack leaves it, and comes back."""
        recent = round(_RECENT_S * acquisition.slowness / self._period_s)
        self._depths_um = deque([rest_um] * (recent // 2), recent)
        self.reason = ""
        """Why the last frame that the judge refused was not valid."""
        self.reference = HeldReference(tracker.reader, updated_s=rig.clock.now_s())
        self.frames_read = 0
        self.in_view = False
        """Whether the last frame could be read."""
        self.given_up = False
        self._frames_to_sharpen = 0
        self._microscope_um = rig.focus.limits.microscope_um or 0.0
        self._knob_s = -math.inf
        self._dark_after_s = settings.hold.dark_after_s
        self._seen_s, self._moving_until_s = rig.clock.now_s(), -math.inf

    @property
    def resting_um(self) -> float:
        """Where a still focus would show this plane for longest, within the travel."""
        limits = self._rig.focus.limits
        depth_um = resting_um(np.array(self._depths_um)) + self.offset_um
        return limits.clip(depth_um)

    def step(self) -> tuple[Frame, Verdict]:
        """Take and judge a frame. Once the field is lost, the focus stays parked."""
        tracker = self.tracker
        if self.acquisition.reformatted:
            self._lose("field changed")
        if loss := self.watch.loss:
            frame = self.acquisition.next_frame()
            self._rig.focus.read_back()
            power = 0.0 if self.given_up else 1.0
            verdict = Verdict(frame.number, frame.start_s, False, loss, laser_power=power)
            verdict = evolve(verdict, offset_um=self.offset_um)
        else:
            self._frames_to_sharpen -= 1
            tracker.refining = self._frames_to_sharpen >= 0
            frame = tracker.next_frame(self.acquisition)
            verdict = self._marked_if_moving(tracker.track(frame))
            self._note(frame, verdict)
        away = tracker.renewing  # on the controller's own errand, which is no plane of the user's
        logged = evolve(verdict, offset_um=self.offset_um) if away else verdict
        self.acquisition.judge(logged, frame)
        self._spare_the_sample(verdict)
        return frame, verdict

    def settle(self, patience_s: float) -> bool:
        """Go on until a frame is valid at the depth last asked for. Say whether one was."""
        for _ in range(math.ceil(patience_s / self._period_s)):
            _, verdict = self.step()
            if verdict.valid and verdict.offset_um == self.tracker.offsets.now_um:
                return True
            if self.watch.loss:
                break
        return False

    def adopt(self, offset_um: float, reference: HeldReference) -> None:
        """Make another plane the one that is held."""
        self.offset_um, self.reference = offset_um, reference
        self.go_home()
        self.watch.begin_plane()

    def follow_microscope(self) -> None:
        """Hold the plane to which the microscope has moved its own z, and so send nothing new.

        Depths leave such a move out, so the tissue seems to have risen by as much.
        """
        moved_um = (self._rig.focus.limits.microscope_um or 0.0) - self._microscope_um
        now_s = self._rig.clock.now_s()
        if abs(moved_um) >= _KNOB_UM:
            self._knob_s = now_s
        elif now_s > self._knob_s + _REFINED_S or abs(moved_um) < _KNOB_UM / 5:
            self._microscope_um += moved_um * self._period_s / _DRIFT_S
            return
        self._microscope_um += moved_um
        self.tracker.forecast.move(-moved_um)
        self.tracker.lines.move(-moved_um)
        self.tracker.judge.move(-moved_um)
        self._depths_um = deque(np.array(self._depths_um) - moved_um, self._depths_um.maxlen)
        self.adopt(self.offset_um + moved_um, self.reference)

    def excuse(self, for_s: float) -> None:
        """Count frames as those of a move until one is valid, or for this long."""
        self._moving_until_s = self._rig.clock.now_s() + for_s

    def sharpen(self) -> None:
        """Only for a new reference: an old one would get new cells beside those that left."""
        self._frames_to_sharpen = round(_SHARPENED_S / self._period_s)

    def go_home(self) -> None:
        self.go_to(self.offset_um, self.reference)

    def go_to(self, offset_um: float, reference: HeldReference) -> None:
        """Send the focus to a depth below the plane first held, and read it against a reference."""
        tracker, reader = self.tracker, reference.reader
        if tracker.tissue and isinstance(reader, TissueReader) and reader is not tracker.tissue:
            reader.carry_on(tracker.tissue)
        tracker.reader, tracker.reference_error_um = reader, reference.error_um
        self._frames_to_sharpen = 0
        if offset_um != tracker.offsets.now_um and not self.watch.loss:
            tracker.move_plane(offset_um)
            self.excuse(self.patience_s)

    def check_travel(self, low_um: float, high_um: float) -> None:
        """Refuse offsets that the focus could not reach even while the tissue rests."""
        limits = self._rig.focus.limits
        depths_um = resting_um(np.array(self._depths_um)) + np.array([low_um, high_um])
        if (beyond_um := limits.beyond_um(depths_um).max()) > 0:
            raise InputError(
                f"That lies {beyond_um:.0f} µm beyond the focus drive's travel of "
                f"{limits.min_um:g} to {limits.max_um:g} µm. Go less far, or release and move "
                "the sample."
            )

    def _marked_if_moving(self, verdict: Verdict) -> Verdict:
        """A move is over with the first valid frame at its goal, or when patience ends."""
        if verdict.valid and verdict.offset_um == self.tracker.offsets.now_um:
            self._moving_until_s = -math.inf
        moving = self.tracker.renewing or verdict.time_s < self._moving_until_s
        return evolve(verdict, moving=True) if moving else verdict

    def _note(self, frame: Frame, verdict: Verdict) -> None:
        if verdict.reason and not verdict.moving:
            self.reason = verdict.reason
        self.in_view = matched = math.isfinite(verdict.shift_x_um)
        if matched:
            self.frames_read += 1
            self._depths_um.append(verdict.target_um - verdict.offset_um)
        at_home = verdict.offset_um == self.offset_um  # other planes may rightly show nothing
        shown = self.watch.note(frame.pixels, matched) if at_home and verdict.laser_power else None
        if shown and not self.tracker.may_search:
            self._lose(shown)

    def _spare_the_sample(self, verdict: Verdict) -> None:
        now_s = self._rig.clock.now_s()
        self._seen_s += self.acquisition.gap_s
        if verdict.valid or math.isfinite(verdict.shift_x_um):
            self._seen_s = now_s
        elif now_s > self._seen_s + self._dark_after_s and not self.given_up:
            self.given_up = True
            self.acquisition.set_power(0.0)
            self._lose(self.watch.likeliest_loss)

    def _lose(self, loss: Loss) -> None:
        if not self.watch.loss:
            self.watch.loss = loss
            self._rig.focus.step_to(self.resting_um)
            self.acquisition.at_stop.close()
