"""Opens a session on the twin, a rig file or a caller's devices, and closes it safely."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

from attrs import evolve, frozen

from stillplane._diagnosis.record_writer import RecordWriter
from stillplane._files import fresh_folder, writing_to
from stillplane._footage.movies import MovieFiles
from stillplane._footage.origin import Origin
from stillplane._footage.priors import warm_up_steadier
from stillplane._footage.stacks import StackFiles
from stillplane._hil.session import OpenRig, borrow_rig, open_rig
from stillplane._run.choice_log import ChoiceLog
from stillplane._run.frame_log import FrameLog
from stillplane._run.observers import ObserverGroup
from stillplane._run.setup import chosen_devices
from stillplane._run.trial import build_twin
from stillplane._scenario import Scenario, as_scenario
from stillplane._scenario_text import save_scenario
from stillplane._session.brake import Brake
from stillplane._session.ledger import Ledger
from stillplane._session.results import write_results
from stillplane._session.runner import Runner
from stillplane._session.session import Session
from stillplane._session.state import Liveness
from stillplane._threads import one_thread
from stillplane_control.compensation.calibration.warm_up import warm_up
from stillplane_control.compensation.hold import Holder
from stillplane_control.compensation.outcome import Observer
from stillplane_control.devices import Rig
from stillplane_control.drivers.borrowed import runs_by_itself
from stillplane_twin.paced import paced_rig

_KEPT_WITH_A_RIG_FILE_MIN = 10.0  # 10 GB of the usual frames


@frozen
class Opened:
    """A session, and what the console shows of its insides."""

    session: Session
    holder: Holder
    runner: Runner
    brake: Brake
    stacks: StackFiles
    movies: MovieFiles


@contextmanager
def connect(
    scenario: Scenario | str | Path,
    *,
    hil: str | Path | None = None,
    rig: Rig | None = None,
    out: str | Path | None = None,
) -> Iterator[Session]:
    """Open a session, in the dark. However the block ends, the rig is left safe and files written.

    Args:
        scenario: A loaded scenario, a TOML file or a bundled name.
        hil: A rig file. The session then drives its devices in place of the twin.
        rig: Devices that you made and will close. If their clock runs by itself, threads of the
            session's call them; if it is simulated, only yours does.
        out: A new or empty folder for the results; by default a new one under reports/runs.

    Raises:
        InputError: A file or setting is wrong.
        DeviceError: A device failed. The rig has been made safe.
    """
    devices = chosen_devices(hil, rig)
    with open_session(as_scenario(scenario), devices, out) as opened:
        yield opened.session


@contextmanager
def open_session(
    scenario: Scenario,
    devices: Rig | Path | None,
    out: str | Path | None,
    watchers: Sequence[Observer] = (),
    watched: bool = False,
) -> Iterator[Opened]:
    """The same. With no devices it is the twin. If `watched`, time passes between calls."""
    folder, ledger, truth = fresh_folder(out, f"{scenario.name}-hold"), Ledger(), None
    if devices is None:
        twin = build_twin(scenario)
        devices, truth = paced_rig(twin) if watched else twin.rig, twin.truth
    on_a_real_clock = isinstance(devices, Path) or (truth is None and runs_by_itself(devices))
    threaded = watched or on_a_real_clock
    with (
        one_thread(),
        ExitStack() as files,  # finished after the devices, so that no writing delays the shutdown
        _open_devices(devices, scenario, folder, threaded) as opened,
    ):
        with writing_to(folder):
            save_scenario(scenario, folder / "scenario.toml")
        log, liveness, origin = FrameLog(folder / "frames.csv"), Liveness(), Origin()
        stacks, movies = StackFiles(folder, opened.rig.scanner, origin), MovieFiles(folder, origin)
        write = writing_to(folder)(write_results)
        files.callback(write, folder, scenario, ledger, stacks.taken, movies.taken, truth)
        files.enter_context(log)
        files.enter_context(stacks)
        files.enter_context(movies)
        choices = files.enter_context(ChoiceLog(folder))
        writer = files.enter_context(RecordWriter(folder, opened.rig, scenario if truth else None))
        warm_up("vessel")  # now, so that no hold waits for the compiler between sweep and lock
        warm_up("tissue")
        warm_up_steadier()
        brake = Brake(opened.rig.laser, opened.light)
        keepers = log, origin, stacks, movies, choices, writer, ledger, ledger.regions
        observers = ObserverGroup(opened.observer, *keepers, liveness, *watchers, brake)
        settings = evolve(scenario.control, method="track")
        if opened.light.manual:  # to look away would spare no light
            settings = evolve(settings, hold=evolve(settings.hold, longest_dark_s=0.0))
        holder = Holder(evolve(opened.rig, laser=brake), settings, observers)
        runner = Runner(holder, opened.rig, brake, threaded)
        try:
            session = Session(
                folder, holder, runner, brake, ledger, stacks, movies, origin, liveness
            )
            yield Opened(session, holder, runner, brake, stacks, movies)
            runner.call(holder.release)
        finally:
            runner.close()
            if runner.failure:
                ledger.notes[f"A fault ended the session. {runner.failure}"] = None
            ledger.notes |= dict.fromkeys(opened.notes())


def _open_devices(
    devices: Rig | Path, scenario: Scenario, folder: Path, timed: bool
) -> AbstractContextManager[OpenRig]:
    keep_min = scenario.hold.keep_frames_min
    if keep_min is None:
        keep_min = _KEPT_WITH_A_RIG_FILE_MIN if isinstance(devices, Path) else 0.0
    record_dir = folder if keep_min else None
    if isinstance(devices, Path):
        return open_rig(devices, scenario, record_dir, show=False, keep_s=60 * keep_min)
    return borrow_rig(devices, scenario, record_dir, show=False, keep_s=60 * keep_min, timed=timed)
