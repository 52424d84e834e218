"""One axis of a PI controller, in depth rather than in its own positions."""

from contextlib import suppress
from typing import TypeVar

from stillplane_control.arrays import Floats
from stillplane_control.devices import Clock, FocusLimits
from stillplane_control.drivers.pi.link import GcsLink, RefusedError, finite
from stillplane_control.drivers.settings import FocusSettings
from stillplane_control.errors import DeviceError

_Depths = TypeVar("_Depths", float, Floats)


class Axis:
    """Asks the controller what it is and what it can do. Opening moves nothing."""

    def __init__(self, link: GcsLink, settings: FocusSettings) -> None:
        self.link = link
        self.limits = FocusLimits(settings.min_um, settings.max_um, settings.speed_um_per_s)
        self._inverted = settings.inverted
        with suppress(RefusedError), link.exchange():
            pass  # an error left by an earlier program would be blamed on our first command
        with link.exchange() as gcs:
            self.identity: str = gcs.qIDN().strip()
            axes: list[str] = gcs.qSAI()
            self._functions = frozenset(gcs.funcs)
        self.name = self._choose(axes, settings.axis)
        self.travel_um = link.number("qTMN", self.name), link.number("qTMX", self.name)
        self._check_travel()
        self._check_servo(settings.switch_servo_on)

    def has(self, *functions: str) -> bool:
        """Say whether the controller lists all these, by their names in pipython."""
        return self._functions.issuperset(functions)

    def mirrored(self, values_um: _Depths) -> _Depths:
        """Turn depths into positions, or back. Both span the same limits."""
        return self.limits.min_um + self.limits.max_um - values_um if self._inverted else values_um

    def position_um(self, depth_um: float) -> float:
        """Give the number that goes on the wire. pipython would send a NaN as it is."""
        low_um, high_um = self.limits.min_um, self.limits.max_um
        if not low_um - 1e-6 <= depth_um <= high_um + 1e-6:
            raise DeviceError(f"A focus target of {depth_um:g} µm lies outside the rig's limits.")
        return min(max(round(self.mirrored(float(depth_um)), 4), low_um), high_um)

    def target_um(self) -> float:
        """Ask where the controller is heading."""
        return self.mirrored(self.link.number("qMOV", self.name))

    def move_and_measure(self, depth_um: float | None, clock: Clock) -> tuple[float, float, float]:
        """Send a target, if any. Return when the depth was asked for, when it came, and it."""
        position_um = None if depth_um is None else self.position_um(depth_um)
        with self.link.exchange() as gcs:
            if position_um is not None:
                gcs.MOV(self.name, position_um)
            asked_s = clock.now_s()
            reply = gcs.qPOS(self.name)
            answered_s = clock.now_s()
            measured_um = finite(reply[self.name])
        return asked_s, answered_s, self.mirrored(measured_um)

    def _choose(self, axes: list[str], wanted: str) -> str:
        if wanted in axes or (not wanted and len(axes) == 1):
            return wanted or axes[0]
        raise DeviceError(f"{self.link.name} has the axes {axes}. Set focus.axis to one of them.")

    def _check_travel(self) -> None:
        low_um, high_um = self.travel_um
        if self.limits.min_um < low_um or self.limits.max_um > high_um:
            raise DeviceError(
                f"{self.link.name} travels from {low_um:g} to {high_um:g} µm. "
                "Set focus.min_um and focus.max_um within that."
            )

    def _check_servo(self, switch_on: bool) -> None:
        if self.link.number("qSVO", self.name):
            return
        if not switch_on:
            raise DeviceError(
                f"{self.link.name} has its servo off. "
                "Switch it on, or set focus.switch_servo_on = true."
            )
        with self.link.exchange() as gcs:
            gcs.SVO(self.name, True)
