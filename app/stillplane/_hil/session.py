"""Opens a real rig for a run, and leaves it safe however the run ends."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from attrs import asdict, evolve, frozen

from stillplane._hil.live_view import live_view
from stillplane._hil.rig_file import load_rig
from stillplane._hil.signals import on_stop_request
from stillplane._run.observers import ObserverGroup
from stillplane._scenario import Scenario
from stillplane_control.compensation.outcome import Observer
from stillplane_control.devices import PatientScanner, Rig, Scanner
from stillplane_control.drivers.assembly import Bench
from stillplane_control.drivers.borrowed import GENERATOR_LIMITS, Borrowed, runs_by_itself
from stillplane_control.drivers.daq.pan import AnalogPan
from stillplane_control.drivers.frames.source import FrameSource
from stillplane_control.drivers.lab import LabDevice
from stillplane_control.drivers.laser import ManualLaser
from stillplane_control.drivers.paced_focus import PacedFocus
from stillplane_control.drivers.safety.light import AttendedScanner, KeptLaser
from stillplane_control.drivers.safety.limits import signal_fault
from stillplane_control.drivers.safety.shutdown import make_safe
from stillplane_control.drivers.sensor.samples import Samples
from stillplane_control.drivers.settings import GeneratorSettings
from stillplane_control.drivers.software_laser import SoftwareLaser
from stillplane_control.errors import DeviceBusyError, DeviceError, InputError, StillplaneError
from stillplane_control.host_clock import HostClock, prompt_threads
from stillplane_control.notices import await_notices
from stillplane_control.run_record.recorder import RunRecorder
from stillplane_control.run_record.taps import FocusPoller

_OTHER_PHASES_S = 15.0
_ROOM_FOR_S = 60.0
_REACHES_SHUTDOWN_S = 1.0


@frozen
class OpenRig:
    """What to hand the controller, and what the user should know of how the devices fared."""

    rig: Rig
    observer: Observer
    light: KeptLaser
    notes: Callable[[], tuple[str, ...]] = tuple


@contextmanager
def open_rig(
    rig_toml: Path,
    scenario: Scenario,
    out_dir: Path | None,
    *,
    show: bool,
    keep_s: float | None = None,
) -> Iterator[OpenRig]:
    """Open every device with the laser dark, record the run, and start a phantom's shaker.

    With `keep_s` the record holds only the last seconds, and with no `out_dir` there is none.
    """
    settings = load_rig(rig_toml)
    _check_shaker(settings.generator, scenario, str(rig_toml))
    with _in_real_time() as stack:
        bench = Bench(settings, HostClock(), rig_toml.parent)
        shutdown = _Shutdown(bench.drivers)
        stack.enter_context(on_stop_request(shutdown.interrupt))
        stack.enter_context(bench)
        with shutdown:  # before the record is finished and the devices are closed
            bench.open()
            rig, laser = bench.rig(), bench.timed["laser"]
            opened = _start(rig, laser, scenario, out_dir, keep_s, show, shutdown, stack)
            yield evolve(opened, notes=partial(_notes, bench.drivers.values()))


@contextmanager
def borrow_rig(
    rig: Rig,
    scenario: Scenario,
    record_dir: Path | None,
    *,
    show: bool,
    keep_s: float | None = None,
    timed: bool | None = None,
) -> Iterator[OpenRig]:
    """The same for devices that a caller made, and closes. Frames are recorded only if asked.

    Calls to them are `timed`, from threads of ours, by default if their clock runs by itself.
    """
    timed = runs_by_itself(rig) if timed is None else timed
    _check_shaker(None if rig.generator is None else GENERATOR_LIMITS, scenario, scenario.name)
    with _in_real_time() as stack:
        borrowed = stack.enter_context(Borrowed(rig, timed=timed))
        shutdown = _Shutdown(borrowed.drivers)
        stack.enter_context(on_stop_request(shutdown.interrupt))
        with shutdown:
            rig, laser = borrowed.rig(), borrowed.drivers["laser"]
            opened = _start(rig, laser, scenario, record_dir, keep_s, show, shutdown, stack)
            yield evolve(opened, notes=partial(_notes, [rig.sensor]))


@contextmanager
def _in_real_time() -> Iterator[ExitStack]:
    with ExitStack() as stack:
        stack.callback(await_notices)
        stack.enter_context(prompt_threads())
        yield stack


def _start(
    rig: Rig,
    laser: LabDevice,
    scenario: Scenario,
    record_dir: Path | None,
    keep_s: float | None,
    show: bool,
    shutdown: "_Shutdown",
    stack: ExitStack,
) -> OpenRig:
    """Put the watchdog and the recorder around guarded devices, and begin in the dark."""
    assert isinstance(rig.scanner, PatientScanner)
    light = stack.enter_context(KeptLaser(rig.laser, laser))
    rig = evolve(rig, laser=light, scanner=AttendedScanner(rig.scanner, light))
    shutdown.devices = asdict(rig, recurse=False)
    keeper: FocusPoller | RunRecorder
    if record_dir is None:
        keeper = FocusPoller(rig)
    else:
        period_s = rig.scanner.format.period_s
        frames = _expected_frames(scenario, period_s)
        if keep_s is not None:  # a session may be far shorter than what it would keep
            frames = round(min(keep_s, _ROOM_FOR_S) / period_s)
        recorder = RunRecorder(rig, record_dir, expected_frames=frames, keep_s=keep_s)
        keeper = stack.enter_context(recorder)
    rig = keeper.rig
    shutdown.devices, shutdown.scanner = asdict(rig, recurse=False), rig.scanner
    rig.laser.set_power(0.0)
    if rig.generator and _is_shaken(scenario):
        motion = scenario.motion
        rig.generator.configure(motion.waveform, motion.frequency_hz, motion.amplitude_v)
        rig.generator.set_output(True)
    return OpenRig(rig, ObserverGroup(keeper, stack.enter_context(live_view(rig, show))), light)


def _notes(drivers: Iterable[object]) -> tuple[str, ...]:
    noting = FrameSource | PacedFocus | Samples | SoftwareLaser | ManualLaser | AnalogPan
    notes = (note for each in drivers if isinstance(each, noting) for note in each.notes())
    return tuple(dict.fromkeys(notes))  # one driver may serve two roles


class _Shutdown:
    """Makes safe whatever has been opened. From then on, Ctrl-C cannot cut the clean-up short.

    A rig that another program has is left as it is.
    """

    def __init__(self, devices: Mapping[str, Any]) -> None:
        self.devices = devices
        self.scanner: Scanner | None = None
        self._deaf_until_s = -math.inf

    def interrupt(self) -> None:
        now_s = time.perf_counter()
        if now_s > self._deaf_until_s:
            self._deaf_until_s = now_s + _REACHES_SHUTDOWN_S
            raise KeyboardInterrupt

    def __enter__(self) -> None:
        pass

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        self._deaf_until_s = math.inf
        if isinstance(error, DeviceBusyError) and self.scanner is None:
            return
        laser, generator, focus = map(self.devices.get, ("laser", "generator", "focus"))
        if warnings := make_safe(laser, generator, focus, self.scanner, self.devices.get("pan")):
            cause = str(error).splitlines() if isinstance(error, StillplaneError) else []
            raise DeviceError("\n".join(dict.fromkeys([*cause, *warnings]))) from error


def _is_shaken(scenario: Scenario) -> bool:
    return scenario.motion.kind == "coil" and scenario.motion.trace is None


def _check_shaker(limits: GeneratorSettings | None, scenario: Scenario, origin: str) -> None:
    if limits and _is_shaken(scenario):
        motion = scenario.motion
        if fault := signal_fault(limits, motion.frequency_hz, motion.amplitude_v):
            raise InputError(f"{origin}: {fault}")


def _expected_frames(scenario: Scenario, period_s: float) -> int:
    """Count the frames of a run whose learning takes as long as it may."""
    learning_s = scenario.track.max_survey_s + scenario.track.rehearsal_s
    if scenario.method == "paper":
        learning_s = scenario.paper.heights * scenario.paper.frames_per_height * period_s
    return round((learning_s + scenario.duration_s + _OTHER_PHASES_S) / period_s)
