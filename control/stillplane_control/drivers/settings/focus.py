"""The keys of [focus]."""

from pathlib import Path
from typing import Literal, TypeVar

from attrs import NOTHING, Factory, frozen

from stillplane_control.arrays import Floats
from stillplane_control.drivers.settings.device import DeviceSettings, check_one_channel
from stillplane_control.errors import InputError
from stillplane_control.schema import setting

Depths = TypeVar("Depths", float, Floats)


@frozen(kw_only=True)
class WaveSettings:
    """The controller's wave generator."""

    use: bool = setting(True, "Play periodic paths from the controller's table, if it has one")
    max_points: int = setting(2000, "Upload at most this many points", (16, 65536))
    chunk_points: int = setting(10, "Points per WAV command", (1, 100), "PI sample")
    count_chunks: bool = setting(True, "Number each chunk's first point; false always sends 1")
    restart_s: float = setting(
        10.0, "Restart this often, since the table runs on the controller's clock", (0.01, 3600)
    )


@frozen(kw_only=True)
class AnalogSettings:
    """A drive that takes a voltage from an NI card, and gives its position as another."""

    output: str = setting("", "nidaq: the output to the drive, such as Dev1/ao0")
    monitor: str = setting("", "nidaq: the input from its position monitor, such as Dev1/ai0")
    limits_v: tuple[float, float] | None = setting(
        None, "nidaq: the lowest and highest voltage that the drive may get", (-10, 10)
    )
    scale_um_per_v: float = setting(0.0, "nidaq: travel for a volt at the output", (0.01, 1e5))
    zero_v: float = setting(0.0, "nidaq: the output for position 0", (-1e3, 1e3))
    monitor_um_per_v: float | None = setting(
        None, "nidaq: the monitor's scale, if it differs", (-1e5, 1e5)
    )
    monitor_zero_v: float | None = setting(
        None, "nidaq: the monitor at position 0, if it differs", (-1e3, 1e3)
    )
    terminals: Literal["default", "rse", "nrse", "diff"] = setting(
        "default", "nidaq: how the monitor is wired to the input"
    )
    queue_ms: float = setting(
        30.0, "nidaq: how far the output is written ahead; it is dead time", (6, 100), "unverified"
    )
    sample_hz: float = setting(2000.0, "nidaq: the output's clock", (1000, 20000))

    def output_v(self, positions_um: Depths) -> Depths:
        """Return the voltages that ask for these positions."""
        return self.zero_v + positions_um / self.scale_um_per_v

    def asked_um(self, output_v: Depths) -> Depths:
        """Return the positions that these voltages ask for."""
        return (output_v - self.zero_v) * self.scale_um_per_v

    def monitored_um(self, monitor_v: Depths) -> Depths:
        """Return the positions that these voltages of the monitor tell."""
        zero_v = self.zero_v if self.monitor_zero_v is None else self.monitor_zero_v
        return (monitor_v - zero_v) * (self.monitor_um_per_v or self.scale_um_per_v)

    def check(self, min_um: float, max_um: float) -> None:
        """Refuse what cannot drive this travel."""
        needs = "output", "monitor", "limits_v", "scale_um_per_v"
        if missing := [f"focus.analog.{key}" for key in needs if not getattr(self, key)]:
            raise InputError(f"focus.driver 'nidaq' needs {', '.join(missing)}.")
        check_one_channel("focus.analog.output", self.output, "ao")
        check_one_channel("focus.analog.monitor", self.monitor, "ai")
        assert self.limits_v is not None
        low_v, high_v = (round(self.output_v(end_um), 9) for end_um in (min_um, max_um))
        if not self.limits_v[0] <= low_v < high_v <= self.limits_v[1]:
            raise InputError(
                f"focus.min_um to max_um takes {low_v:g} to {high_v:g} V, but "
                f"focus.analog.limits_v are {self.limits_v[0]:g} to {self.limits_v[1]:g} V."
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
    serial_port: str = setting("", "pi-serial: the port, such as COM3, or socket://host:port")
    baud: int = setting(115200, "pi-serial: its speed", (1200, 4e6), "PI")
    rtscts: bool = setting(False, "pi-serial: hardware flow control", source="unverified")
    model: str = setting("", 'pi-serial, pi-library: "E-816" for an E-621, E-625 or E-665')
    serial_number: str = setting("", "pi-library: the serial number of the controller on USB")
    library: Path | None = setting(None, "pi-library: PI's GCS2 library; unset, the installed one")
    axis: str = setting("", "The axis; unset, the controller's only one")
    summed: bool | None = setting(
        None, "PI: add to the microscope's analog input with AOS; unset, if that is attached"
    )
    switch_servo_on: bool = setting(False, "Close the servo loop if it is open, which may jerk")
    rate_hz: float = setting(500.0, "Targets and positions a second, at most", (20, 5000))
    timeout_s: float = setting(0.5, "Give up on a reply after this long", (0.02, 30))
    wave: WaveSettings = Factory(WaveSettings)
    analog: AnalogSettings = Factory(AnalogSettings)

    def __attrs_post_init__(self) -> None:
        links = {"pi-tcp": ["host"], "pi-serial": ["serial_port"], "pi-library": ["serial_number"]}
        self.check_driver("focus", {**links, "nidaq": []})
        if self.min_um >= self.max_um:
            raise InputError(f"focus.min_um is {self.min_um:g}, but must be below focus.max_um.")
        if self.driver == "nidaq":
            self.analog.check(self.min_um, self.max_um)
        if self.axis and not (self.axis.isascii() and self.axis.replace("_", "").isalnum()):
            raise InputError(f"focus.axis is {self.axis!r}, but must be letters or digits.")

    def mirrored(self, values_um: Depths) -> Depths:
        """Turn depths into the drive's positions, or back. Both span the same limits."""
        return self.min_um + self.max_um - values_um if self.inverted else values_um
