"""The commands for one scenario: `run`, `scenarios` and `tune`."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

from stillplane._cli.options import Assignments, Hil, Out, ScenarioName, Seed, load
from stillplane_control.errors import AnalysisError, InputError

if TYPE_CHECKING:
    from stillplane._scenario import Scenario


def run(
    scenario: ScenarioName,
    /,
    *,
    method: Literal["track", "paper", "gate", "none"] | None = None,
    seed: Seed = None,
    assignments: Assignments = None,
    out: Out = None,
    hil: Hil = None,
    timing: Path | None = None,
    model: Path | None = None,
    save_frames: bool = False,
    save_movie: bool = False,
    compare: bool = False,
    predictor: list[str] | None = None,
) -> None:
    """Learn the motion, then compensate it.

    Args:
        method: In place of the scenario's method, which is track unless it names another.
        timing: A timing.toml from tune, which saves measuring the delays.
        model: The model.json of an earlier run, which saves the sweep.
        save_frames: Keep every frame in frames.ome.tif. With --hil they always are.
        save_movie: Also write a steady movie of the held plane to movie.ome.tif.
        compare: Run all methods on the twin and set them side by side.
        predictor: FILE.py:CLASS or MODULE:CLASS, to join the built-in predictors. May be repeated.
    """
    if compare and (method or hil or model or save_movie or predictor):
        raise InputError(
            "--compare runs every method from scratch on the twin: leave out --method, --hil, "
            "--model, --predictor and --save-movie."
        )
    loaded = load(scenario, assignments, method=method, seed=seed)
    if compare:
        _compare(loaded, timing, out, save_frames)
        return
    from stillplane._run.head_start import get_ready
    from stillplane._second_process import open_second_process

    with open_second_process(wanted=hil is None) as process:  # a rig's loop needs every core
        process.start(get_ready, loaded.control)
        from stillplane._cli.terminal import show
        from stillplane._predictors import load_predictors
        from stillplane._report.run import run_table, run_verdict
        from stillplane._run import job

        plan = job.make_plan(loaded, timing, model, load_predictors(predictor or ()))
        result = job.run_plan(plan, out, hil, save_frames, save_movie, True, process)
    verdict, _ = run_verdict(result.summary, loaded.target.tolerance_um)
    show(run_table(result.summary), [*result.summary["notes"], verdict], result.folder)
    if loaded.method == "track" and not result.summary["valid_fraction"]:
        raise AnalysisError("No frame was held. The notes above, and the report, say why.")


def _compare(scenario: "Scenario", timing: Path | None, out: Path | None, record: bool) -> None:
    from stillplane._cli.terminal import show
    from stillplane._compare import compare_methods
    from stillplane._report.compare import compare_table, failures
    from stillplane._run.job import make_plan

    result = compare_methods(make_plan(scenario, timing, None), out, record)
    methods = result.summary["methods"]
    show(compare_table(methods), failures(methods), result.folder)


def scenarios(name: str | None = None, /, *, copy_to: Path | None = None) -> None:
    """List the bundled scenarios, or copy one with comments.

    Args:
        name: The scenario to print, with every key and what it means.
        copy_to: Write it to this new file instead.
    """
    from stillplane._cli.terminal import show
    from stillplane._files import write_new
    from stillplane._report.page import Table
    from stillplane._scenario import bundled_scenarios, load_scenario
    from stillplane._scenario_text import scenario_toml

    if name is None and copy_to is not None:
        raise InputError(
            f"Name the scenario to copy: stillplane scenarios NAME --copy-to {copy_to}"
        )
    if name is None:
        rows = [(key, load_scenario(path).description) for key, path in bundled_scenarios().items()]
        show(Table(("Scenario", "Description"), rows))
    elif copy_to is None:
        print(scenario_toml(load_scenario(name)), end="")
    else:
        write_new(copy_to, scenario_toml(load_scenario(name, {"name": copy_to.stem})))
        print(f"Wrote {copy_to}")


def tune(
    scenario: ScenarioName,
    /,
    *,
    seed: Seed = None,
    assignments: Assignments = None,
    out: Out = None,
    hil: Hil = None,
    step_response: Path | None = None,
) -> None:
    """Measure the delays, and show what a timing error costs.

    With --hil or --step-response it writes twin.toml: the scenario with that rig's drive.

    Args:
        step_response: A table of time, target and position, to fit the drive to.
    """
    if step_response and hil:
        raise InputError("--hil measures the drive itself: give either that or --step-response.")
    loaded = load(scenario, assignments, seed=seed)
    from stillplane._cli.terminal import show
    from stillplane._report.figures import figure_table
    from stillplane._report.tune import offset_table
    from stillplane._tune.job import tune
    from stillplane._tune.step_job import tune_from_step

    result = tune_from_step(loaded, step_response, out) if step_response else tune(loaded, out, hil)
    files = {"Timing": result.folder / "timing.toml", "Twin": result.folder / "twin.toml"}
    written = [f"{label}: {path}" for label, path in files.items() if path.exists()]
    show(figure_table(result.summary), [""])
    offsets = None if step_response else offset_table(result.summary)
    show(offsets, [*result.summary["notes"], *written], result.folder)
