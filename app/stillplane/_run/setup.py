"""The one place that chooses between the twin and real devices."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from attrs import frozen

from stillplane._progress import progress_bars
from stillplane._run.observers import ObserverGroup
from stillplane._run.trial import build_twin
from stillplane._scenario import Scenario, as_seen_from
from stillplane._scenario_text import save_scenario
from stillplane_control.compensation.outcome import Observer
from stillplane_control.devices import Rig
from stillplane_control.errors import InputError
from stillplane_control.run_record.recorder import RunRecorder
from stillplane_twin.truth import Truth


@frozen
class Setup:
    """A rig, who watches it, its truth if it is the twin, and what to say of its devices."""

    rig: Rig
    observer: Observer
    truth: Truth | None
    notes: Callable[[], tuple[str, ...]] = tuple


def chosen_devices(hil: str | Path | None, rig: Rig | None) -> Rig | Path | None:
    """A rig file, a caller's own devices, or None for the twin."""
    if hil is not None and rig is not None:
        raise InputError("Give either hil, a rig file, or rig, your own devices; not both.")
    return rig if hil is None else Path(hil)


@contextmanager
def open_setup(
    scenario: Scenario, folder: Path, devices: Rig | Path | None, record: bool, progress: bool
) -> Iterator[Setup]:
    """Assemble the twin, a rig file's devices or a caller's own.

    The scenario is saved only then, so bad input leaves the folder empty.
    """
    with ExitStack() as stack:
        if devices is None:
            setup = _simulated(scenario, folder, record, progress, stack)
        else:
            from stillplane._hil import borrow_rig, open_rig

            session = stack.enter_context(
                open_rig(devices, scenario, folder, show=progress)
                if isinstance(devices, Path)
                else borrow_rig(devices, scenario, folder if record else None, show=progress)
            )
            setup = Setup(session.rig, session.observer, None, session.notes)
        save_scenario(as_seen_from(scenario, folder), folder / "scenario.toml")
        yield setup


def _simulated(
    scenario: Scenario, folder: Path, record: bool, progress: bool, stack: ExitStack
) -> Setup:
    twin = build_twin(scenario)
    bars = stack.enter_context(progress_bars(progress))
    if not record:
        return Setup(twin.rig, bars, twin.truth, twin.keys.notes)
    frames = round(scenario.duration_s * scenario.scanner.rate_fps)
    recorder = stack.enter_context(RunRecorder(twin.rig, folder, expected_frames=frames))
    return Setup(recorder.rig, ObserverGroup(recorder, bars), twin.truth, twin.keys.notes)
