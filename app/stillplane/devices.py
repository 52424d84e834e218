"""What a lab's own driver class needs: the Protocols it implements and the values it trades in."""

from stillplane_control.devices import (
    Clock,
    FocusDrive,
    FocusLimits,
    FocusPath,
    FocusTrace,
    Frame,
    Laser,
    MotionGenerator,
    ScanFormat,
    Scanner,
    Stage,
    Trigger,
    TriggerEvent,
)

__all__ = [
    "Clock",
    "FocusDrive",
    "FocusLimits",
    "FocusPath",
    "FocusTrace",
    "Frame",
    "Laser",
    "MotionGenerator",
    "ScanFormat",
    "Scanner",
    "Stage",
    "Trigger",
    "TriggerEvent",
]
