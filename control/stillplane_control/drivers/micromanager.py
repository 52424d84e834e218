"""Frames and laser power through Micro-Manager."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from stillplane_control.devices import Clock
from stillplane_control.drivers.extras import import_extra
from stillplane_control.drivers.frames.source import FrameSource
from stillplane_control.drivers.laser import CalibratedLaser
from stillplane_control.drivers.settings import LaserSettings, MicroManagerSettings, ScannerSettings
from stillplane_control.errors import DeviceError

_POLL_S = 0.001


@contextmanager
def open_core(settings: MicroManagerSettings) -> Iterator[Any]:
    """Load a hardware configuration, and release its devices afterwards."""
    library = import_extra("pymmcore_plus", "micromanager")
    with _plain_failures(f"load {settings.config}"):
        core = library.CMMCorePlus(mm_path=str(settings.adapters) if settings.adapters else None)
        core.loadSystemConfiguration(settings.config)
    try:
        yield core
    finally:
        with suppress(RuntimeError, OSError):
            core.unloadAllDevices()


class MicroManagerCamera(FrameSource):
    """A `Scanner` on the core's camera.

    The core's own stamps mark a frame's arrival. Its start is known only if the camera's adapter
    adds it to the metadata.
    """

    def __init__(self, core: Any, settings: ScannerSettings, clock: Clock) -> None:
        super().__init__(settings, clock, f"Micro-Manager's camera {core.getCameraDevice()!r}")
        self._core = core
        with _plain_failures("start its camera"):
            self._check_size((core.getImageHeight(), core.getImageWidth()))
            core.startContinuousSequenceAcquisition(0)
        self._thread.start()

    def close(self) -> None:
        super().close()
        with suppress(RuntimeError, OSError):
            self._core.stopSequenceAcquisition()

    def _pump(self) -> None:
        with _plain_failures("give a frame"):
            if not self._core.getRemainingImageCount():
                self._clock.sleep_until(self._clock.now_s() + _POLL_S)
                return
            arrival_s = self._clock.now_s()
            pixels, metadata = self._core.popNextImageAndMD()
            number = int(metadata["ImageNumber"])
        self._offer(pixels, number, arrival_s, self._start_s(metadata))

    def _start_s(self, metadata: Any) -> float:
        if not (key := self._settings.start_time_key):
            return math.nan
        try:
            return float(metadata[key])
        except (KeyError, ValueError) as error:
            raise DeviceError(
                f"{self.name} gives no time under {key!r}. "
                f"Remove scanner.start_time_key, or choose from {sorted(metadata)}."
            ) from error


class MicroManagerLaser(CalibratedLaser):
    """The level is a property of one of the core's devices."""

    def __init__(self, core: Any, settings: LaserSettings) -> None:
        super().__init__(settings, self._set)
        self._core = core
        self._address = settings.device, settings.property
        with _plain_failures("find the laser's property"):
            core.getProperty(*self._address)

    def _set(self, level: float) -> None:
        with _plain_failures("set the laser's level"):
            self._core.setProperty(*self._address, level)


@contextmanager
def _plain_failures(action: str) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, OSError, ValueError, LookupError) as error:
        raise DeviceError(
            f"Micro-Manager could not {action} ({' '.join(str(error).split())}). "
            "Check that the configuration works in Micro-Manager itself, and close it there."
        ) from error
