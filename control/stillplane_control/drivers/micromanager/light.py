"""What lets light onto the sample: the laser's level, and the core's shutter."""

from typing import Any

from stillplane_control.devices import Laser
from stillplane_control.drivers.laser import CalibratedLaser
from stillplane_control.drivers.micromanager.core import plain_failures
from stillplane_control.drivers.settings import LaserSettings
from stillplane_control.errors import DeviceError


class MicroManagerLaser(CalibratedLaser):
    """The level is a property of one of the core's devices."""

    def __init__(self, core: Any, settings: LaserSettings) -> None:
        super().__init__(settings, self._set)
        self._core = core
        self._address = settings.device, settings.property
        with plain_failures("find the laser's property"):
            core.getProperty(*self._address)

    def confirm_dark(self) -> None:
        with plain_failures("read the laser's level"):
            level = float(self._core.getProperty(*self._address))
        self._check_dark("Micro-Manager's {}-{}".format(*self._address), level)

    def _set(self, level: float) -> None:
        with plain_failures("set the laser's level"):
            self._core.setProperty(*self._address, level)
            self._core.waitForDevice(self._address[0])


class ShutteredLaser:
    """A `Laser` with the core's shutter in its beam, which is open only while light is wanted."""

    def __init__(self, laser: Laser, core: Any) -> None:
        self._laser, self._core = laser, core
        self._is_open = False

    def set_power(self, fraction: float) -> None:
        try:
            if fraction == 0:
                self._switch(False)
        finally:  # either may be all that still works
            self._laser.set_power(fraction)
        if fraction > 0 and not self._is_open:
            self._switch(True)

    def confirm_dark(self) -> None:
        with plain_failures("ask the shutter"):
            self._is_open = bool(self._core.getShutterOpen())
        if self._is_open:
            raise DeviceError("Micro-Manager's shutter was opened.")
        # From Python 3.12 on, `isinstance` with a Protocol misses the members of a `LabDevice`.
        if confirm_dark := getattr(self._laser, "confirm_dark", None):
            confirm_dark()

    def _switch(self, is_open: bool) -> None:
        with plain_failures("move the shutter"):
            self._core.setShutterOpen(is_open)
            self._core.waitForDevice(self._core.getShutterDevice())
        self._is_open = is_open
