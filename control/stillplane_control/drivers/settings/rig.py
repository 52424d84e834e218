"""A whole rig file, and its small tables."""

from pathlib import Path

from attrs import NOTHING, Factory, frozen

from stillplane_control.drivers.settings.device import DeviceSettings, card_and_channel
from stillplane_control.drivers.settings.focus import FocusSettings
from stillplane_control.drivers.settings.instruments import GeneratorSettings, LaserSettings
from stillplane_control.drivers.settings.pan import PanSettings
from stillplane_control.drivers.settings.scanner import ScannerSettings
from stillplane_control.drivers.settings.sensor import SensorSettings
from stillplane_control.errors import InputError
from stillplane_control.schema import setting

ROLES = ("laser", "generator", "focus", "scanner", "trigger", "sensor", "stage", "pan")
"""In the order in which they are opened."""
REQUIRED_ROLES = ("focus", "scanner", "laser")
_RIG_FORMAT = 1


@frozen(kw_only=True)
class TriggerSettings(DeviceSettings):
    """A ventilator's or an ECG's pulses."""

    def __attrs_post_init__(self) -> None:
        self.check_driver("trigger", {"stream": []})


@frozen(kw_only=True)
class StageSettings(DeviceSettings):
    """A coarse axis that places the focus drive's travel in the sample."""

    max_shift_um: float = setting(NOTHING, "Never move further from where it began", (0, 5000))

    def __attrs_post_init__(self) -> None:
        self.check_driver("stage", {})


@frozen
class MicroManagerSettings:
    """The Micro-Manager core that scanner and laser share."""

    config: Path = setting(NOTHING, "The hardware configuration file")
    adapters: Path | None = setting(None, "The folder of device adapters; unset, it is looked for")


@frozen
class DaqSettings:
    """How NI cards are reached."""

    server: str = setting("", "NI's gRPC device server as host:port; unset, this computer's driver")


@frozen(kw_only=True)
class RigSettings:
    """A whole rig file."""

    format: int = setting(_RIG_FORMAT, "The version of this file's layout", (1, _RIG_FORMAT))
    focus: FocusSettings
    scanner: ScannerSettings
    laser: LaserSettings
    generator: GeneratorSettings | None = None
    trigger: TriggerSettings | None = None
    sensor: SensorSettings | None = None
    stage: StageSettings | None = None
    pan: PanSettings | None = None
    micromanager: MicroManagerSettings | None = None
    daq: DaqSettings = Factory(DaqSettings)

    def __attrs_post_init__(self) -> None:
        if "micromanager" in (self.scanner.driver, self.laser.driver) and not self.micromanager:
            raise InputError("The driver 'micromanager' needs micromanager.config.")
        to_focus, to_laser = map(card_and_channel, (self.focus.analog.output, self.laser.output))
        if self.focus.driver == self.laser.driver == "nidaq" and to_focus == to_laser:
            raise InputError("laser.output and focus.analog.output must be different channels.")
        software = self.laser.driver
        if software in ("scanimage", "prairie") and self.scanner.driver != software:
            raise InputError(f"laser.driver {software!r} needs scanner.driver {software!r}.")
        if self.trigger and self.trigger.driver == "stream" and self.scanner.driver != "stream":
            raise InputError("trigger.driver 'stream' needs scanner.driver 'stream'.")
        if self.sensor:
            self.sensor.check_beside(self.focus, self.scanner.driver)
        if self.pan:
            self.pan.check_beside(self.focus, self.laser)
