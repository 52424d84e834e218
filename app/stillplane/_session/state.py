"""What a session may say of itself: only what its devices have confirmed, and only lately."""

import math
import time
from typing import Literal

from stillplane._session.brake import Brake
from stillplane._session.ledger import DARKENED, LOSSES, Ledger
from stillplane._session.runner import Runner
from stillplane_control.analysis.model import Fit
from stillplane_control.compensation.hold import Holder
from stillplane_control.compensation.outcome import Observer, Phase, Verdict
from stillplane_control.devices import Frame

SessionState = Literal[
    "dark", "looking", "holding", "waiting", "field changed", "no signal", "laser may be on"
]

_DARKENING = "The laser has yet to confirm that it is dark."
_PAUSED = "The microscope is not scanning. The laser is dark until it scans again."
_RESTING = "The laser is dark between two volumes, and comes on again by itself."
_WAKING = "The laser has just come on again."
BETWEEN_VOLUMES = _RESTING, _WAKING
_STALE = "No frame has been taken for {:.1f} s: a device does not answer, or the computer is busy."


class Liveness(Observer):
    """When the controller was last heard of, on the host's clock: the rig's may be what hangs."""

    def __init__(self) -> None:
        self._phase = ""
        self._heard_s = -math.inf
        self.was_idle = False
        """Whether it has waited in the dark since then."""

    @property
    def age_s(self) -> float:
        return time.perf_counter() - self._heard_s

    def on_phase(self, phase: Phase, expected_frames: int | None) -> None:
        self._phase = phase
        self._beat()

    def on_frame(self, frame: Frame) -> None:
        self._beat()

    def on_fit(self, fit: Fit) -> None:
        self._beat()

    def on_verdict(self, verdict: Verdict) -> None:
        self._heard_s, self.was_idle = time.perf_counter(), False

    def on_idle(self) -> None:
        self.was_idle = self._phase == "stack"

    def _beat(self) -> None:
        """While a plane is held, only a verdict counts."""
        if self._phase not in ("compensate", "stack"):
            self._heard_s, self.was_idle = time.perf_counter(), False


def state_of(
    holder: Holder, runner: Runner, brake: Brake, ledger: Ledger, liveness: Liveness
) -> tuple[SessionState, str]:
    """The state and its reason. This asks no device, so it never blocks."""
    light, acquisition, plane = brake.light, holder.acquisition, holder.plane
    scanning = acquisition.scanning and not brake.pulled
    if not light.lit:
        if not light.dark:
            return ("laser may be on", doubt) if (doubt := light.doubt) else ("waiting", _DARKENING)
        if not scanning:
            lost = DARKENED.format(holder.lost) if holder.lost else ""
            return "dark", str(runner.failure or lost)
        if acquisition.paused:
            return "waiting", _PAUSED
        if acquisition.resting:
            return "waiting", _RESTING
    elif liveness.was_idle:
        return "waiting", _WAKING
    if not light.lit or (runner.threaded and liveness.age_s > acquisition.quiet_s):
        return "waiting", _STALE.format(liveness.age_s)
    if plane and (loss := plane.watch.loss):
        return loss, LOSSES[loss]
    is_held = plane and ledger.holds[-1].first_valid_s is not None
    return "holding" if is_held else "looking", ""
