"""The keys of [laser] and [generator]."""

from itertools import pairwise
from typing import Literal

from attrs import NOTHING, frozen

from stillplane_control.drivers.settings.device import DeviceSettings, check_one_channel
from stillplane_control.errors import InputError
from stillplane_control.schema import setting


@frozen(kw_only=True)
class VisaSettings(DeviceSettings):
    """An instrument that speaks SCPI."""

    resource: str = setting("", "The VISA address")
    visa_library: str = setting("@py", 'The VISA back end: "@py", or "@ivi" for an installed one')
    baud: int = setting(115200, "Speed of a serial resource", (1200, 4e6), "unverified")
    timeout_s: float = setting(1.0, "Give up on a reply after this long", (0.02, 30))
    error_query: str = setting(
        "SYST:ERR?", "Reads the error queue; empty if there is none", source="unverified"
    )


@frozen(kw_only=True)
class LaserSettings(VisaSettings):
    """The level that sets the laser's power, such as the voltage on an EOM's driver."""

    calibration: tuple[tuple[float, float], ...] = setting(
        (), "Pairs of [share of the imaging power, level], from 0 to 1", (-1e6, 1e6)
    )
    level_limits: tuple[float, float] | None = setting(
        None, "The lowest and highest level that the input takes", (-1e6, 1e6)
    )
    max_power: float = setting(1.0, "Never exceed this share of the imaging power", (0.001, 1))
    command: str = setting("VOLT {level}", "visa: sets the level", source="unverified")
    query: str = setting("VOLT?", "visa: reads it back; empty to skip", source="unverified")
    setup: tuple[str, ...] = setting((), "visa: commands to send once the level is dark")
    output: str = setting("", "nidaq: the output to the modulator, such as Dev1/ao1")
    device: str = setting("", "micromanager: the device's label")
    property: str = setting("", "micromanager: its property that holds the level")
    beams: tuple[int, ...] = setting(
        (),
        "scanimage, prairie: which to set, counted from 1; unset, all, or Prairie's first",
        (1, 16),
    )
    imaging_level: float | None = setting(
        None, "scanimage, prairie: the power to image with if it is found at 0", (0.001, 1e4)
    )
    confirm_s: float = setting(
        3.0, "scanimage, prairie: the software's time to confirm a power", (0.05, 5)
    )
    shutter: Literal["hard", "soft", "none"] = setting(
        "hard", "prairie: the shutter that is closed in the dark", source="unverified"
    )

    def __attrs_post_init__(self) -> None:
        levels = ["calibration", "level_limits"]
        self.check_driver(
            "laser",
            {
                "visa": ["resource", *levels],
                "micromanager": ["device", "property", *levels],
                "nidaq": ["output", *levels],
                "scanimage": [],
                "prairie": [],
                "manual": [],
            },
        )
        if self.driver == "nidaq":
            check_one_channel("laser.output", self.output, "ao")
        if len(set(self.beams)) < len(self.beams):
            raise InputError(f"laser.beams is {list(self.beams)}, but must name each beam once.")
        if self.driver == "scanimage" and (self.imaging_level or 0) > 100:
            raise InputError("laser.imaging_level is a percentage in ScanImage: at most 100.")
        if "{level}" not in self.command:
            raise InputError(f"laser.command is {self.command!r}, but must contain {{level}}.")
        if self.calibration and self.level_limits:
            self._check_calibration(*self.level_limits)

    def _check_calibration(self, low: float, high: float) -> None:
        shares, levels = zip(*self.calibration, strict=True)
        if shares[0] != 0 or shares[-1] != 1 or any(a >= b for a, b in pairwise(shares)):
            raise InputError("The shares in laser.calibration must rise from 0 (dark) to 1.")
        if not low <= min(levels) <= max(levels) <= high:
            raise InputError(
                f"laser.calibration has levels from {min(levels):g} to {max(levels):g}, "
                f"but must stay within laser.level_limits, {low:g} to {high:g}."
            )


@frozen(kw_only=True)
class GeneratorSettings(VisaSettings):
    """The function generator that shakes a phantom."""

    max_amplitude_v: float = setting(NOTHING, "Never exceed this, peak to peak", (0.001, 20))
    max_frequency_hz: float = setting(20.0, "Never exceed this", (0.001, 1e4))
    model: str = setting("HMF25", "Its identity must contain this", source="unverified")
    load: Literal["TERM", "INF"] | None = setting(
        None, "The load that its voltages assume; unset, left as it is"
    )
    functions: tuple[str, str, str] = setting(
        ("SIN", "SQU", "RAMP"), "Its words for sine, square and ramp"
    )

    def __attrs_post_init__(self) -> None:
        self.check_driver("generator", {"hmf2550": ["resource"]})
