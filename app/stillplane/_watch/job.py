"""The `watch` job."""

from contextlib import ExitStack
from pathlib import Path

from attrs import asdict

from stillplane._diagnosis.record import read_record
from stillplane._diagnosis.record_writer import RecordWriter
from stillplane._files import Result, fresh_folder, write_summary, writing_to
from stillplane._measure.inputs import check_stack
from stillplane._measure.job import measure
from stillplane._recording_options import RecordingOptions
from stillplane._report.watch import watch_page
from stillplane._run.observers import ObserverGroup
from stillplane._run.setup import chosen_devices, open_setup
from stillplane._scenario import Scenario, as_scenario
from stillplane._watch.would import needed_path, path_figures, run_twin
from stillplane_control.compensation.acquisition import Acquisition
from stillplane_control.devices import Rig
from stillplane_control.errors import AnalysisError, InputError
from stillplane_control.recording.saved_run import read_run_record

_OF_A_STACK = (
    "heights", "z_step_um", "frames_per_height", "z_direction", "channel", "pixel_um", "dataset",
    "axes",
)  # fmt: skip
_MEASURED = "depth_span_um", "frequencies_hz", "in_plane_fraction", "known_fraction"


@writing_to()
def watch(
    scenario: Scenario | str | Path,
    stack: str | Path,
    *,
    hil: str | Path | None = None,
    rig: Rig | None = None,
    options: RecordingOptions | None = None,
    out: str | Path | None = None,
    progress: bool = False,
) -> Result:
    """Take frames for `duration_s` with the focus still, and report what holding would have done.

    Args:
        scenario: A loaded scenario, a TOML file or a bundled name. Its [focus] describes the drive.
        stack: A z-stack of the same field, which depth is read against.
        hil: A rig file. Its devices are then used in place of the twin.
        rig: Devices that you made and will close.
        options: What the stack's file lacks or gets wrong.
        out: A new or empty folder for the results; by default a new one under reports/runs.
        progress: Show progress bars.

    Raises:
        InputError: A file or setting is wrong. The stack is checked before the laser is lit.
        DeviceError: A device failed. The rig has been made safe.
        AnalysisError: The stack shows another place. The frames are kept.
    """
    devices = chosen_devices(hil, rig)
    scenario, options = as_scenario(scenario), options or RecordingOptions()
    if untaken := [k for k, v in asdict(options).items() if v and k not in _OF_A_STACK]:
        raise InputError(f"--{untaken[0].replace('_', '-')} does not apply to watch: leave it out.")
    check_stack(stack, options)
    folder = fresh_folder(out, f"{scenario.name}-watch")
    notes = _film(scenario, folder, devices, progress)
    measured = _measured(folder, stack, options, progress)
    record, focus_um = read_record(folder), float(read_run_record(folder).depth_um.mean())
    path = needed_path(measured, focus_um, folder / "would.csv")
    twin, of_twin = run_twin(scenario, record, measured, focus_um, folder / "twin", progress)
    summary = {
        "scenario": scenario.name,
        "focus_um": focus_um,
        **{key: measured.summary[key] for key in _MEASURED},
        **path_figures(path, record.facts.limits),
        "twin": twin,
        "notes": [*notes, *measured.summary["notes"], *of_twin],
    }
    result = write_summary(folder, summary)
    watch_page(result.summary, path, record.facts.limits).write(folder)
    return result


def _film(
    scenario: Scenario, folder: Path, devices: Rig | Path | None, progress: bool
) -> list[str]:
    with ExitStack() as files, open_setup(scenario, folder, devices, True, progress) as setup:
        writer = files.enter_context(RecordWriter(folder, setup.rig, None))
        acquisition = Acquisition(setup.rig, ObserverGroup(writer, setup.observer))
        acquisition.begin("look", scenario.duration_s)
        with acquisition.imaging():
            for _ in range(max(round(scenario.duration_s / acquisition.scan.period_s), 2)):
                acquisition.next_frame()
        return list(setup.notes()) if devices else []


def _measured(folder: Path, stack: str | Path, options: RecordingOptions, progress: bool) -> Result:
    of_heights = RecordingOptions(
        heights=options.heights, z_step_um=options.z_step_um,
        frames_per_height=options.frames_per_height, z_direction=options.z_direction,
    )  # fmt: skip
    try:
        return measure(
            folder, stack, options=of_heights, stack_channel=options.channel,
            stack_pixel_um=options.pixel_um, stack_dataset=options.dataset, stack_axes=options.axes,
            out=folder / "measured", progress=progress,
        )  # fmt: skip
    except (AnalysisError, InputError) as error:
        raise type(error)(
            f"{error} The frames are kept: give {folder} to `stillplane measure` to try again."
        ) from error
