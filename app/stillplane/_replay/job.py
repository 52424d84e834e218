"""The `replay` job."""

from collections.abc import Mapping
from pathlib import Path

from attrs import evolve

from stillplane._expect import GOOD_FRACTION
from stillplane._files import Result, as_result, fresh_folder, writing_to
from stillplane._progress import progress_bars
from stillplane._replay.builder import TwinBuilder
from stillplane._replay.original import open_original
from stillplane._report.replay import Comparison
from stillplane._rig_twin.rig import keeping_its_place
from stillplane._run.job import make_plan, run_into
from stillplane._scenario import Scenario, anchored, revised, within
from stillplane._threads import one_thread

_SILENCED_BY = {
    "specimen.peak_photons": "specimen.mean_photons",
    "focus.natural_rad_per_s": "focus.resonance_hz",
}
"""A key that the user may set, and the measured one that would keep it from counting."""
_DEPTHS = {"specimen.depth_um", "target.plane_um"}


@writing_to()
def replay(
    folder: str | Path,
    overrides: Mapping[str, object] | None = None,
    *,
    from_record: bool = False,
    out: str | Path | None = None,
    progress: bool = False,
) -> Result:
    """Build the twin of a run or a session, run it, and set the two side by side.

    Args:
        folder: What the run or the session wrote, with or without its frames.
        overrides: Values by dotted key, to ask what they would have changed.
        from_record: Build the twin from the record even if the run was itself on the twin.
        out: A new or empty folder for the results; by default a new one under reports/runs.
        progress: Show progress bars.

    Raises:
        InputError: The folder holds no run, or a setting is wrong.
        AnalysisError: The twin's frames do not support a motion model. The report says why.
    """
    original, changes = open_original(Path(folder)), anchored(overrides or {})
    revised(original.scenario, changes, "--set")  # so that a slip leaves no folder
    out = fresh_folder(out, f"{original.scenario.name}-replay")
    with one_thread(), progress_bars(progress) as bars:
        builder = TwinBuilder(original, out, bars)
        builder.build(from_record)
        builder.match()
        builder.describe_motion(changes.keys())
        if not builder.is_exact:
            changes = _implied(builder.scenario, changes) | changes
        builder.scenario = revised(builder.scenario, changes, f"the twin of {folder}")
        draws = builder.draw(changes.keys())
    twin = builder.scenario
    if not builder.is_exact and "description" not in changes:
        twin = evolve(twin, description=f"The twin of a run of {twin.name}, from its record")
    if twin.expect == Scenario().expect:  # which `check` would refuse
        twin = revised(twin, _of_a_good_day(twin), f"the twin of {folder}")
    plan = make_plan(within(twin, out), None, None)
    comparison = Comparison(
        original, builder.is_exact, dict(overrides or {}), builder.missing, draws
    )
    trial = run_into(out, plan, progress=progress, comparison=comparison)
    return as_result(trial.summary, out)


def _of_a_good_day(twin: Scenario) -> dict[str, object]:
    residual: dict[str, object] = {"expect.residual_rms_um": {"max": twin.target.tolerance_um}}
    if twin.method == "paper":  # it takes one frame a cycle
        return residual
    return residual | {"expect.valid_fraction": {"min": GOOD_FRACTION}}


def _implied(twin: Scenario, changes: Mapping[str, object]) -> dict[str, object]:
    """What must change too for these to mean what they say."""
    implied: dict[str, object] = {_SILENCED_BY[key]: None for key in changes if key in _SILENCED_BY}
    travel_um = changes.get("focus.travel_um")
    if isinstance(travel_um, int | float) and _DEPTHS.isdisjoint(changes):
        implied |= keeping_its_place(twin, travel_um)
    return implied
