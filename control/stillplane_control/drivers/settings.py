"""The keys of a rig file. What no manual confirmed is marked "unverified" and can be changed."""

from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

from attrs import NOTHING, Factory, frozen

from stillplane_control.devices import ScanFormat
from stillplane_control.errors import InputError
from stillplane_control.schema import setting

RIG_FORMAT = 1


@frozen(kw_only=True)
class DeviceSettings:
    """What the table of every device has."""

    driver: str = setting(NOTHING, 'A built-in driver, or your class as "module:Class"')
    options: dict[str, Any] = setting(Factory(dict), "Keyword arguments for your class")

    @property
    def is_labs_own(self) -> bool:
        return ":" in self.driver

    def check_driver(self, table: str, needs: dict[str, Iterable[str]]) -> None:
        """Refuse an unknown driver, or one that lacks a key it `needs`."""
        if self.is_labs_own:
            return
        if self.driver not in needs:
            choices = "".join(f"{name!r}, " for name in needs) + ("or " if needs else "")
            raise InputError(
                f"{table}.driver is {self.driver!r}, but must be {choices}'module:Class'."
            )
        if missing := [f"{table}.{key}" for key in needs[self.driver] if not getattr(self, key)]:
            raise InputError(f"{table}.driver {self.driver!r} needs {', '.join(missing)}.")


@frozen(kw_only=True)
class WaveSettings:
    """The controller's wave generator."""

    use: bool = setting(True, "Play periodic paths from the controller's table, if it has one")
    max_points: int = setting(2000, "Upload at most this many points", (16, 65536))
    chunk_points: int = setting(10, "Points per WAV command", (1, 100), "PI sample")
    count_chunks: bool = setting(
        True, "Number each chunk's first point; false always sends 1", source="unverified"
    )
    restart_s: float = setting(
        10.0, "Restart this often, since the table runs on the controller's clock", (0.01, 3600)
    )


@frozen(kw_only=True)
class FocusSettings(DeviceSettings):
    """The focus drive."""

    min_um: float = setting(NOTHING, "Never send the focus below this position", (-1e5, 1e5))
    max_um: float = setting(NOTHING, "Never send the focus above this position", (-1e5, 1e5))
    speed_um_per_s: float = setting(NOTHING, "Never move the target faster", (1, 1e7))
    inverted: bool = setting(False, "A higher position focuses less deep")
    follows_paths: bool = setting(True, "False for a drive that should only step")
    stall_um: float = setting(3.0, "Stop if the drive stays this far from its target", (0.1, 1000))
    settle_ms: float = setting(150.0, "Time the drive gets to reach a target", (1, 5000))
    host: str = setting("", "pi-tcp: the controller's address")
    port: int = setting(50000, "pi-tcp: its port", (1, 65535), "PI")
    serial_port: str = setting("", "pi-serial: the port, such as COM3")
    baud: int = setting(115200, "pi-serial: its speed", (1200, 4e6), "PI")
    rtscts: bool = setting(False, "pi-serial: hardware flow control", source="unverified")
    serial_number: str = setting("", "pi-library: the serial number of the controller on USB")
    library: Path | None = setting(None, "pi-library: PI's GCS2 library; unset, the installed one")
    axis: str = setting("", "The axis; unset, the controller's only one")
    switch_servo_on: bool = setting(False, "Close the servo loop if it is open, which may jerk")
    rate_hz: float = setting(500.0, "Targets sent and positions read each second", (20, 5000))
    timeout_s: float = setting(0.5, "Give up on a reply after this long", (0.02, 30))
    wave: WaveSettings = Factory(WaveSettings)

    def __attrs_post_init__(self) -> None:
        self.check_driver(
            "focus",
            {"pi-tcp": ["host"], "pi-serial": ["serial_port"], "pi-library": ["serial_number"]},
        )
        if self.min_um >= self.max_um:
            raise InputError(f"focus.min_um is {self.min_um:g}, but must be below focus.max_um.")
        if self.axis and not (self.axis.isascii() and self.axis.replace("_", "").isalnum()):
            raise InputError(f"focus.axis is {self.axis!r}, but must be letters or digits.")


@frozen(kw_only=True)
class ScannerSettings(DeviceSettings):
    """The source of frames. A lab's own class states its size and timing itself."""

    height_px: int = setting(0, "Lines in a frame", (8, 4096))
    width_px: int = setting(0, "Pixels in a line", (8, 4096))
    pixel_um: float = setting(0.0, "Size of a pixel in the sample", (0.001, 1000))
    line_us: float = setting(0.0, "From one line to the next", (0.001, 1e6))
    period_ms: float = setting(0.0, "From one frame to the next", (0.1, 1e4))
    timeout_s: float = setting(2.0, "Stop if no frame comes for this long", (0.05, 600))
    backlog_s: float = setting(0.25, "Skip live frames that have waited this long", (0.001, 10))
    latency_ms: float = setting(
        0.0, "Arrival times only: the least delay from a frame's end to its arrival", (0, 6e4)
    )
    host: str = setting("", "stream: the sender's address")
    port: int = setting(0, "stream: its port", (1, 65535))
    folder: Path | None = setting(None, "folder: where the microscope saves")
    pattern: str = setting("*.tif*", "folder: the files of one channel")
    start_time_key: str = setting(
        "", "micromanager: the metadata key with a frame's start in seconds", source="unverified"
    )

    def __attrs_post_init__(self) -> None:
        scan = ["height_px", "width_px", "pixel_um", "line_us", "period_ms"]
        needs = {"stream": ["host", "port", *scan], "folder": ["folder", *scan]}
        self.check_driver("scanner", needs | {"micromanager": scan})
        if self.height_px * self.line_us > 1001 * self.period_ms:
            raise InputError(
                f"scanner.period_ms is {self.period_ms:g}, but {self.height_px} lines of "
                f"scanner.line_us = {self.line_us:g} take longer. Check both."
            )

    @property
    def format(self) -> ScanFormat:
        timing_s = self.line_us * 1e-6, self.period_ms * 1e-3
        live = self.driver != "folder"
        return ScanFormat(self.height_px, self.width_px, self.pixel_um, *timing_s, live)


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
    device: str = setting("", "micromanager: the device's label")
    property: str = setting("", "micromanager: its property that holds the level")

    def __attrs_post_init__(self) -> None:
        levels = ["calibration", "level_limits"]
        self.check_driver(
            "laser",
            {
                "visa": ["resource", *levels],
                "micromanager": ["device", "property", *levels],
                "manual": [],
            },
        )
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
        None, "The load that its voltages assume; unset, left as it is", source="unverified"
    )
    functions: tuple[str, str, str] = setting(
        ("SIN", "SQU", "RAMP"), "Its words for sine, square and ramp", source="unverified"
    )

    def __attrs_post_init__(self) -> None:
        self.check_driver("generator", {"hmf2550": ["resource"]})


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


@frozen(kw_only=True)
class RigSettings:
    """A whole rig file."""

    format: int = setting(RIG_FORMAT, "The version of this file's layout", (1, RIG_FORMAT))
    focus: FocusSettings
    scanner: ScannerSettings
    laser: LaserSettings
    generator: GeneratorSettings | None = None
    trigger: TriggerSettings | None = None
    stage: StageSettings | None = None
    micromanager: MicroManagerSettings | None = None

    def __attrs_post_init__(self) -> None:
        if "micromanager" in (self.scanner.driver, self.laser.driver) and not self.micromanager:
            raise InputError("The driver 'micromanager' needs micromanager.config.")
        if self.trigger and self.trigger.driver == "stream" != self.scanner.driver:
            raise InputError("trigger.driver 'stream' needs scanner.driver 'stream'.")
