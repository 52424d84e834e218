"""Many observers as one, since the controller takes only one."""

from stillplane_control.analysis.learning.choice import Choice
from stillplane_control.analysis.model import Fit
from stillplane_control.compensation.outcome import (
    Observer,
    PanResponse,
    Phase,
    StackPass,
    Timing,
    Verdict,
)
from stillplane_control.devices import Frame
from stillplane_control.settings import StackSettings, Target


class ObserverGroup(Observer):
    """Tells each member the same, in their order."""

    def __init__(self, *members: Observer) -> None:
        self._members = members

    def on_phase(self, phase: Phase, expected_frames: int | None) -> None:
        for member in self._members:
            member.on_phase(phase, expected_frames)

    def on_frame(self, frame: Frame) -> None:
        for member in self._members:
            member.on_frame(frame)

    def on_fit(self, fit: Fit) -> None:
        for member in self._members:
            member.on_fit(fit)

    def on_calibration(self, timing: Timing, target: Target) -> None:
        for member in self._members:
            member.on_calibration(timing, target)

    def on_pan(self, response: PanResponse | None, note: str) -> None:
        for member in self._members:
            member.on_pan(response, note)

    def on_choice(self, choice: Choice) -> None:
        for member in self._members:
            member.on_choice(choice)

    def on_verdict(self, verdict: Verdict) -> None:
        for member in self._members:
            member.on_verdict(verdict)

    def on_stack(self, settings: StackSettings) -> None:
        for member in self._members:
            member.on_stack(settings)

    def on_pick(self, plane: int, frame: Frame, verdict: Verdict | None) -> None:
        for member in self._members:
            member.on_pick(plane, frame, verdict)

    def on_plane(self, done: int, planes: int) -> None:
        for member in self._members:
            member.on_plane(done, planes)

    def on_volume(self, volume: StackPass) -> None:
        for member in self._members:
            member.on_volume(volume)

    def on_idle(self) -> None:
        for member in self._members:
            member.on_idle()
