"""The commands for the bench: `emulate` and `doctor`."""

from pathlib import Path

from stillplane._cli.options import Assignments, Out, ScenarioName, Seed, load
from stillplane_control.errors import InputError
from stillplane_twin.wire.wiring import (
    ControllerName,
    FocusRoute,
    FrameRoute,
    LaserRoute,
    RawFile,
    Wiring,
)

_DAY_S = 86400


def emulate(
    scenario: ScenarioName,
    /,
    *,
    seed: Seed = None,
    assignments: Assignments = None,
    frames: FrameRoute = "stream",
    channels: int | None = None,
    laser: LaserRoute | None = None,
    raw_file: RawFile = "growing",
    focus: FocusRoute = "pi-tcp",
    controller: ControllerName = "E-754",
    analog_input: bool = False,
    baud: int = 115200,
    latency_ms: float = 1.0,
    pause_at_s: float | None = None,
    pause_s: float = 5.0,
    out: Out = None,
) -> None:
    """Serve the twin behind the devices' wire protocols, until Ctrl-C.

    Args:
        frames: The frame source to stand in for. A folder is saved into as Imspector does.
        channels: How many channels, if the scenario has only one. The last shows the specimen.
        laser: Set the power through that software, and not by a modulator of Stillplane's own.
        raw_file: Whether ThorImage's file grows, or is made at full length first as by version 4.
        focus: The link to the focus drive. With nidaq, the laser is on that card too.
        controller: The PI controller whose commands it takes.
        analog_input: The microscope drives that controller's analog input, and keeps it.
        baud: The speed of a serial link.
        latency_ms: The latency timer of a serial link's USB adapter. As sold, many have 16.
        pause_at_s: Stop scanning this long after it is ready, as between Focus and Grab.
        pause_s: Start a new acquisition after this long.
    """
    for flag, value_s in (("--pause-at-s", pause_at_s or 0.0), ("--pause-s", pause_s)):
        if not 0 <= value_s <= _DAY_S:
            raise InputError(f"{flag} is {value_s:g}, but must be from 0 to {_DAY_S}.")
    loaded = load(scenario, assignments, seed=seed)
    wiring = Wiring(
        frames=frames,
        channels=channels,
        laser=laser,
        raw_file=raw_file,
        focus=focus,
        controller=controller,
        analog_input=analog_input,
        baud=baud,
        latency_ms=latency_ms,
    )
    from stillplane import _hil
    from stillplane._files import fresh_folder

    pauses = [] if pause_at_s is None else [(pause_at_s, pause_s)]
    _hil.emulate(loaded, fresh_folder(out, f"{loaded.name}-emulate"), wiring, pauses)


def doctor(
    rig: Path | None = None,
    /,
    *,
    move: bool = False,
    example: bool = False,
    user_function: bool = False,
) -> None:
    """Check every device of a rig. The laser is left as it is.

    Args:
        rig: The rig file.
        move: Also step the focus by 10 µm and back, and try its wave generator and a pan.
        example: Print a commented rig file to start from.
        user_function: Print where the MATLAB function for ScanImage is.
    """
    from stillplane import _hil

    if example:
        print(_hil.example_rig(), end="")
    elif user_function:
        print(_hil.USER_FUNCTION)
    elif rig is None:
        raise InputError("Name a rig file. To start one: stillplane doctor --example > rig.toml")
    else:
        _hil.doctor(rig, move=move)
