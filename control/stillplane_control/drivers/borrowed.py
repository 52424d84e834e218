"""Puts the safety layer around devices that a caller made, and will close.

There is no rig file, so the focus drive's own limits hold.
"""

import time
from typing import Any, Self

from stillplane_control.devices import Clock, FocusLimits, Rig
from stillplane_control.drivers.frames.lab import LabScanner
from stillplane_control.drivers.lab import LabDevice
from stillplane_control.drivers.safety.calls import Calls
from stillplane_control.drivers.safety.focus import GuardedFocus
from stillplane_control.drivers.safety.frames import CheckedScanner
from stillplane_control.drivers.safety.limits import GuardedGenerator, GuardedLaser, GuardedStage
from stillplane_control.drivers.safety.pan import GuardedPan
from stillplane_control.drivers.safety.values import (
    CheckedClock,
    CheckedFocus,
    CheckedGenerator,
    CheckedTrigger,
)
from stillplane_control.drivers.sensor.lab import CheckedSensor
from stillplane_control.drivers.settings import (
    REQUIRED_ROLES,
    ROLES,
    FocusSettings,
    GeneratorSettings,
    LaserSettings,
    StageSettings,
)
from stillplane_control.drivers.settings.scanner import SILENCE_S
from stillplane_control.errors import InputError, StillplaneError

_CALLERS = "caller:Rig"
# The most that a rig file may allow.
GENERATOR_LIMITS = GeneratorSettings(driver=_CALLERS, max_amplitude_v=20.0)
_STAGE_LIMITS = StageSettings(driver=_CALLERS, max_shift_um=5000.0)
_PROBE_S = 0.04  # spans two ticks of the coarsest clock that Windows has


def runs_by_itself(rig: Rig) -> bool:
    """Whether time passes on its clock while nobody waits on it."""
    if not isinstance(rig, Rig):
        raise InputError(f"rig is a {type(rig).__name__}, but must be a stillplane.devices.Rig.")
    checked = _checked(rig.clock)
    before_s = checked.now_s()
    time.sleep(_PROBE_S)
    return checked.now_s() - before_s > _PROBE_S / 4


class Borrowed:
    """A caller's devices, by role. Unless `timed`, each is called from the caller's thread."""

    def __init__(self, rig: Rig, *, timed: bool) -> None:
        self.drivers: dict[str, LabDevice] = {}
        self._given, self._timed = rig, timed
        self._calls: list[Calls] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for calls in self._calls:
            calls.close()

    def rig(self) -> Rig:
        """Return the same devices, checked and limited as those of a rig file are."""
        failures = []
        for role in ROLES:
            try:
                self._borrow(role)
            except StillplaneError as error:  # the others must still be made safe
                failures.append(error)
        if failures:
            raise failures[0]
        clock, device = _checked(self._given.clock), self.drivers.get
        focus: Any = CheckedFocus(self.drivers["focus"], clock)
        scanner = LabScanner(self.drivers["scanner"], SILENCE_S)
        generator, trigger, stage, sensor = map(device, ("generator", "trigger", "stage", "sensor"))
        return Rig(
            clock,
            CheckedScanner(scanner, scanner.name, clock),
            GuardedFocus(focus, _focus_settings(focus.limits), clock),
            GuardedLaser(self.drivers["laser"], LaserSettings(driver=_CALLERS)),
            generator and GuardedGenerator(CheckedGenerator(generator), GENERATOR_LIMITS),
            trigger and CheckedTrigger(trigger, clock),
            stage and GuardedStage(stage, _STAGE_LIMITS),
            sensor and CheckedSensor(sensor, clock),
            (pan := device("pan")) and GuardedPan(pan, clock),
        )

    def _borrow(self, role: str) -> None:
        device = getattr(self._given, role)
        if device is not None or role in REQUIRED_ROLES:
            self._calls.append(calls := Calls(f"The rig's {role}", timed=self._timed))
            if role != "stage":  # whose first call must never be made twice
                calls.allow_for_a_bound_device()
            self.drivers[role] = LabDevice(role, device, calls)


def _checked(clock: Clock) -> Clock:
    return CheckedClock(LabDevice("clock", clock, Calls("The rig's clock", timed=False)))


def _focus_settings(limits: FocusLimits) -> FocusSettings:
    if not (limits.min_um < limits.max_um and limits.speed_um_per_s > 0):
        raise InputError(
            f"The rig's focus has {limits}; give a min_um below max_um, and a speed above 0."
        )
    return FocusSettings(
        driver=_CALLERS,
        min_um=limits.min_um,
        max_um=limits.max_um,
        speed_um_per_s=limits.speed_um_per_s,
    )
