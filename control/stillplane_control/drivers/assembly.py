"""Opens the devices that a rig file names, and puts the safety layer around them."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

from stillplane_control.devices import Clock, Rig
from stillplane_control.drivers.daq.focus import AnalogFocus
from stillplane_control.drivers.daq.laser import DaqLaser
from stillplane_control.drivers.daq.pan import AnalogPan
from stillplane_control.drivers.daq.sensor import DaqSensor
from stillplane_control.drivers.frames.folder import WatchedFolder
from stillplane_control.drivers.frames.lab import LabScanner
from stillplane_control.drivers.frames.prairie import PrairieView
from stillplane_control.drivers.frames.prairie_laser import PrairieLaser
from stillplane_control.drivers.frames.prairie_link import PrairieLink
from stillplane_control.drivers.frames.scanimage import ScanImage
from stillplane_control.drivers.frames.scanimage_laser import ScanImageLaser
from stillplane_control.drivers.frames.source import FrameSource
from stillplane_control.drivers.frames.stream import FrameStream
from stillplane_control.drivers.frames.thorimage import ThorImage
from stillplane_control.drivers.hmf2550 import Hmf2550
from stillplane_control.drivers.lab import LabDevice
from stillplane_control.drivers.laser import ManualLaser, VisaLaser
from stillplane_control.drivers.micromanager.camera import MicroManagerCamera
from stillplane_control.drivers.micromanager.core import open_core
from stillplane_control.drivers.micromanager.light import MicroManagerLaser, ShutteredLaser
from stillplane_control.drivers.pi.pifoc import Pifoc
from stillplane_control.drivers.safety.calls import Calls
from stillplane_control.drivers.safety.focus import GuardedFocus
from stillplane_control.drivers.safety.frames import CheckedScanner
from stillplane_control.drivers.safety.limits import GuardedGenerator, GuardedLaser, GuardedStage
from stillplane_control.drivers.safety.pan import GuardedPan
from stillplane_control.drivers.safety.values import CheckedFocus, CheckedGenerator, CheckedTrigger
from stillplane_control.drivers.sensor.lab import LabSensor
from stillplane_control.drivers.sensor.stream import SensorStream
from stillplane_control.drivers.settings import ROLES, RigSettings
from stillplane_control.errors import DeviceBusyError, DeviceError, StillplaneError

_REPLIES_IN_A_CALL = 3


class Bench:
    """The open devices, by role. Opening moves nothing and switches nothing.

    One that fails does not keep the others shut, since they must still be checked or made safe.
    One that is in use does: opening Prairie View's stream would end the other program's.
    """

    def __init__(self, settings: RigSettings, clock: Clock, folder: Path) -> None:
        self.settings, self.clock = settings, clock
        self.drivers: dict[str, Any] = {}
        self.guarded: dict[str, Any] = {}
        self.timed: dict[str, LabDevice] = {}
        """The laser, the generator and the pan with a time limit, whoever wrote their drivers."""
        self.failures: dict[str, StillplaneError] = {}
        self._folder = folder
        self._core: Any = None
        self._prairie_link: PrairieLink | None = None
        self._open = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def open(self) -> None:
        """Open every device, and note those that fail."""
        for role in ROLES:
            if getattr(self.settings, role) is not None:
                try:
                    self.drivers[role] = driver = self._driver(role)
                    self._open.callback(_close, driver)
                    if isinstance(driver, FrameSource) and driver.waits_for_the_user:
                        driver.await_scanning()
                    self.guarded[role] = self._guard(role, driver)
                except StillplaneError as error:
                    self.failures[role] = error
                    if isinstance(error, DeviceBusyError):
                        return
        camera = self.drivers.get("scanner")
        if (
            isinstance(camera, MicroManagerCamera)
            and camera.needs_shutter
            and "laser" in self.guarded
        ):
            laser = ShutteredLaser(self.drivers["laser"], self.core())
            self.guarded["laser"] = self._guard("laser", laser)

    def rig(self) -> Rig:
        """Return the guarded devices, or raise the first failure, or that one is in use."""
        failures = self.failures.values()
        for error in sorted(failures, key=lambda each: not isinstance(each, DeviceBusyError)):
            raise error
        return Rig(self.clock, **self.guarded)

    def core(self) -> Any:
        """Return the Micro-Manager core, which is loaded on first use."""
        if self._core is None and self.settings.micromanager:
            self._core = self._open.enter_context(open_core(self.settings.micromanager))
        return self._core

    def _prairie(self) -> PrairieLink:
        if self._prairie_link is None:
            self._prairie_link = PrairieLink(self.settings.scanner)
            self._open.callback(self._prairie_link.close)
        return self._prairie_link

    def _is_dark(self) -> bool:
        return "laser" in self.guarded and bool(self.guarded["laser"].is_meant_dark)

    def _driver(self, role: str) -> Any:
        settings, clock = getattr(self.settings, role), self.clock
        if settings.is_labs_own:
            device = LabDevice.opened(role, settings, clock, self._folder)
            return LabSensor(device, clock, settings.timeout_s) if role == "sensor" else device
        openers: dict[tuple[str, str], Callable[[], Any]] = {
            ("laser", "visa"): lambda: VisaLaser(settings),
            ("laser", "micromanager"): lambda: MicroManagerLaser(self.core(), settings),
            ("laser", "nidaq"): lambda: DaqLaser(settings, self.settings.daq),
            ("laser", "scanimage"): lambda: ScanImageLaser(settings, self.settings.scanner, clock),
            ("laser", "prairie"): lambda: PrairieLaser(settings, self._prairie(), clock),
            ("laser", "manual"): ManualLaser,
            ("generator", "hmf2550"): lambda: Hmf2550(settings),
            ("focus", "nidaq"): lambda: AnalogFocus(
                settings, self.settings.daq, clock, self.settings.sensor
            ),
            ("pan", "nidaq"): lambda: AnalogPan(settings, self.settings.daq, clock),
            ("scanner", "stream"): lambda: FrameStream(settings, clock),
            ("scanner", "folder"): lambda: WatchedFolder(settings, clock),
            ("scanner", "scanimage"): lambda: ScanImage(settings, clock),
            ("scanner", "prairie"): lambda: PrairieView(settings, clock, self._prairie()),
            ("scanner", "thorimage"): lambda: ThorImage(settings, clock, self._is_dark),
            ("scanner", "micromanager"): lambda: MicroManagerCamera(self.core(), settings, clock),
            ("trigger", "stream"): lambda: self._carrier("scanner", "trigger's pulses"),
            ("sensor", "stream"): lambda: (
                self._carrier("scanner", "sensor's samples").sensor
                if settings.comes_with_frames
                else SensorStream(settings, clock)
            ),
            ("sensor", "nidaq"): lambda: (
                self._carrier("focus", "sensor's samples").sensor
                if settings.shares_card_with(self.settings.focus)
                else DaqSensor(settings, self.settings.daq, clock)
            ),
        }
        if settings.driver.startswith("pi-"):
            return Pifoc(settings, clock)
        return openers[role, settings.driver]()

    def _guard(self, role: str, driver: Any) -> Any:
        settings, clock = getattr(self.settings, role), self.clock
        own = isinstance(driver, LabDevice)
        guards: dict[str, Callable[[], Any]] = {
            "laser": lambda: GuardedLaser(self._timed(role, driver), settings),
            "generator": lambda: GuardedGenerator(
                CheckedGenerator(self._timed(role, driver)), settings
            ),
            "focus": lambda: GuardedFocus(
                CheckedFocus(driver, clock) if own else driver, settings, clock
            ),
            "scanner": lambda: CheckedScanner(
                LabScanner(driver, settings.timeout_s) if own else driver,
                driver.name,
                clock,
                settings.channel_names if own else (),
            ),
            "trigger": lambda: CheckedTrigger(driver, clock) if own else driver,
            "sensor": lambda: driver,
            "stage": lambda: GuardedStage(driver, settings),
            "pan": lambda: GuardedPan(self._timed(role, driver), clock, settings.reach_um),
        }
        return guards[role]()

    def _timed(self, role: str, driver: Any) -> LabDevice:
        """A built-in driver has limits of its own, which its vendor's library may not keep."""
        if isinstance(driver, LabDevice):
            self.timed[role] = driver
            return driver
        calls = Calls(f"The {role}", timed=True)
        calls.limit_s += _REPLIES_IN_A_CALL * getattr(self.settings, role).timeout_s
        self._open.callback(calls.close)
        self.timed[role] = LabDevice(role, driver, calls)
        return self.timed[role]

    def _carrier(self, role: str, carried: str) -> Any:
        if role not in self.drivers:
            company = "the frames" if role == "scanner" else "the focus's position"
            raise DeviceError(f"The {carried} come with {company}. Mend the {role} first.")
        return self.drivers[role]


def _close(driver: Any) -> None:
    with suppress(DeviceError):  # it would hide the failure that ended the run
        getattr(driver, "close", lambda: None)()
