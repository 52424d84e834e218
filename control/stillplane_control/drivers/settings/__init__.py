"""The keys of a rig file. What no manual confirmed is marked "unverified" and can be changed."""

from stillplane_control.drivers.settings.device import DeviceSettings
from stillplane_control.drivers.settings.focus import Depths, FocusSettings
from stillplane_control.drivers.settings.instruments import (
    GeneratorSettings,
    LaserSettings,
    VisaSettings,
)
from stillplane_control.drivers.settings.pan import PanSettings
from stillplane_control.drivers.settings.rig import (
    REQUIRED_ROLES,
    ROLES,
    DaqSettings,
    MicroManagerSettings,
    RigSettings,
    StageSettings,
    TriggerSettings,
)
from stillplane_control.drivers.settings.scanner import ScannerSettings
from stillplane_control.drivers.settings.sensor import SensorSettings

__all__ = [
    "REQUIRED_ROLES",
    "ROLES",
    "DaqSettings",
    "Depths",
    "DeviceSettings",
    "FocusSettings",
    "GeneratorSettings",
    "LaserSettings",
    "MicroManagerSettings",
    "PanSettings",
    "RigSettings",
    "ScannerSettings",
    "SensorSettings",
    "StageSettings",
    "TriggerSettings",
    "VisaSettings",
]
