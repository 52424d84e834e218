"""The `run` job: choose the rig, conduct the trial, and write its files."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from attrs import evolve

from stillplane._diagnosis.causes import explained
from stillplane._diagnosis.record_writer import RecordWriter
from stillplane._diagnosis.region import RegionFinder
from stillplane._files import Result, as_result, fresh_folder, write_csv, write_summary, writing_to
from stillplane._footage.movies import RunMovie
from stillplane._predictors import Predictor, checked_predictors
from stillplane._report.replay import Comparison
from stillplane._report.run import RunCharts, run_page, write_refusal
from stillplane._run.clips import Clips
from stillplane._run.reference import load_reference
from stillplane._run.scoring import true_residuals_um
from stillplane._run.setup import chosen_devices, open_setup
from stillplane._run.trial import Plan, Trial, conduct
from stillplane._scenario import Scenario, as_scenario
from stillplane._second_process import SecondProcess
from stillplane._threads import one_thread
from stillplane._timing_file import load_timing
from stillplane_control.analysis.model_file import load_model
from stillplane_control.devices import Rig
from stillplane_control.errors import AnalysisError, InputError


def run(
    scenario: Scenario | str | Path,
    *,
    out: str | Path | None = None,
    hil: str | Path | None = None,
    rig: Rig | None = None,
    timing: str | Path | None = None,
    model: str | Path | None = None,
    save_frames: bool = False,
    save_movie: bool = False,
    progress: bool = False,
    predictors: Mapping[str, Predictor] | None = None,
) -> Result:
    """Learn the motion, then compensate it.

    Args:
        scenario: A loaded scenario, a TOML file or a bundled name.
        out: A new or empty folder for the results; by default a new one under reports/runs.
        hil: A rig file. The controller then drives its devices in place of the twin.
        rig: Devices that you made and will close, on any clock. They are driven in place of the
            twin, behind the same limits and shutdown as those of a rig file.
        timing: A `timing.toml` from `tune`, which saves measuring the delays.
        model: The `model.json` of an earlier run, which saves the sweep.
        save_frames: Keep every frame in `frames.ome.tif`. A run with `hil` always does.
        save_movie: Also write a steady movie of the held plane to `movie.ome.tif`.
        progress: Show progress bars.
        predictors: Your own, by name. They join the built-in ones, and are scored comparison them.

    Raises:
        InputError: A file or setting is wrong.
        DeviceError: A device failed. The rig has been made safe.
        AnalysisError: The frames do not support a motion model. The report says why.
    """
    devices = chosen_devices(hil, rig)
    plan = make_plan(as_scenario(scenario), timing, model, predictors)
    return run_plan(plan, out, devices, save_frames, save_movie, progress, SecondProcess())


def make_plan(
    scenario: Scenario,
    timing: str | Path | None,
    model: str | Path | None,
    predictors: Mapping[str, Predictor] | None = None,
) -> Plan:
    """Read the files that stand in for what a run would learn."""
    if predictors and scenario.method == "paper":
        raise InputError("Method paper has no predictors for yours to join: use track.")
    return Plan(
        scenario,
        None if timing is None else load_timing(Path(timing)),
        None if model is None else load_model(Path(model)),
        load_reference(scenario.track),
        checked_predictors(predictors or {}),
    )


def run_plan(
    plan: Plan,
    out: str | Path | None,
    devices: Rig | Path | None,
    save_frames: bool,
    save_movie: bool,
    progress: bool,
    process: SecondProcess,
) -> Result:
    """Carry out a plan in a fresh folder."""
    folder = fresh_folder(out, f"{plan.scenario.name}-{plan.scenario.method}")
    record = save_frames or save_movie
    trial = run_into(folder, plan, devices, record, progress, process, save_movie)
    return as_result(trial.summary, folder)


@writing_to()
def run_into(
    folder: Path,
    plan: Plan,
    devices: Rig | Path | None = None,
    record: bool = False,
    progress: bool = False,
    process: SecondProcess | None = None,
    save_movie: bool = False,
    comparison: Comparison | None = None,
) -> Trial:
    """Carry out a plan and write its files, the figures before the report."""
    scenario = plan.scenario
    clips, charts = Clips(), RunCharts(scenario, process or SecondProcess())
    regions = RegionFinder()
    try:
        with (
            ExitStack() as files,  # left last, so that no file delays the shutdown
            open_setup(scenario, folder, devices, record, progress) as setup,
        ):
            writer = RecordWriter(folder, setup.rig, scenario if setup.truth else None)
            observers = [clips, charts, regions, files.enter_context(writer), setup.observer]
            if save_movie:
                movie = RunMovie(folder / "movie.ome.tif", setup.rig.scanner.format)
                observers.append(files.enter_context(movie))
            trial = conduct(plan, setup.rig, setup.truth, folder, observers)
            writer.keep_model(trial.outcome.model)
            notes = trial.outcome.notes + setup.notes()
    except AnalysisError as error:
        write_refusal(folder, scenario, str(error), comparison)
        raise
    trial = evolve(trial, outcome=evolve(trial.outcome, notes=notes))
    trial.summary.update(explained(trial.summary, folder, scenario))
    trial.summary.update(regions.figures(trial.summary))
    trial.summary.update(comparison.figures if comparison else {})
    write_summary(folder, trial.summary)
    if trial.truth and (truth := trial.frame_truth):
        rows = list(zip(truth.number, truth.residual_rms_um, strict=True))
        if stacked := trial.stack_frames:
            every = trial.truth.frames(trial.outcome.anchor)
            rows += zip(stacked.number, true_residuals_um(every, stacked), strict=True)
        write_csv(folder / "truth.csv", ("frame", "residual_rms_um"), rows)
    try:
        if save_movie:
            with one_thread():
                movie.write()
    finally:  # a disk too full for the movie may still take the report
        page = run_page(trial, clips, charts)
        if comparison:
            page = comparison.page(page, trial.summary, trial.frames, scenario.target.tolerance_um)
        page.write(folder)
    return trial
