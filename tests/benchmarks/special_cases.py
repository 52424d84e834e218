"""The controller's special cases, and what it would do without each."""

from collections.abc import Callable

from attrs import frozen


@frozen
class Case:
    """`acts` tells from a call's result and arguments whether it mattered; unset, all calls do."""

    where: str
    off: Callable
    acts: Callable | None = None


def never(where):
    """Of a test or a search, which then finds nothing."""
    return Case(f"stillplane_control.{where}", lambda *_: None, lambda found, *_: bool(found))


def skipped(where, index=0):
    """Of a step, which then hands one of its arguments on."""
    return Case(
        f"stillplane_control.{where}",
        lambda *given: given[index],
        lambda result, *given: result is not given[index],
    )


def replaced(where, off=lambda *_: None, acts=None):
    return Case(f"stillplane_control.{where}", off, acts)


MOTION, TISSUE, VESSEL = "analysis.motion", "analysis.learning.tissue", "analysis.learning.vessel"
PREDICTION = "compensation.prediction"
CASES = {
    "chirp": never(f"{MOTION}.growth.retimed"),
    "false fundamental": skipped(f"{MOTION}.growth._without_false_fundamentals"),
    "common fundamental": never(f"{MOTION}.growth._in_common"),
    "sideband": never(f"{MOTION}.peaks.Spectrum._is_sideband"),
    "shading": replaced(f"{VESSEL}.learn.shading_um", lambda *_: 0.0),
    "free to lift": replaced(f"{VESSEL}.learn._free_to_lift", lambda motion: motion),
    "smoothness": replaced(
        f"{PREDICTION}.forecast.Forecast._ensemble",
        lambda s: [s._linear] * s._linear.ready,  # noqa: SLF001
    ),
    "strays": replaced(f"{TISSUE}.learn.strayed_um", lambda *_: 0.0, lambda r, *_: r.any()),
    "slide": skipped("analysis.learning.vessel_as_tissue.with_whole_slide", 1),
    "sheet": replaced("compensation.calibration.sweeps.sweep_sheet"),
    "heart apart": skipped(f"{VESSEL}.pulse._heart_apart", 1),
    "phase bank": replaced(f"{PREDICTION}.rhythms.PhaseBank"),
    "neighbours": replaced(
        f"{PREDICTION}.neighbours.NearestNeighbours.changes_um",
        lambda s: s._fallback.changes_um(),  # noqa: SLF001
    ),
    "row notch": replaced(f"{PREDICTION}.history.History._note_row_errors"),
    "seam": replaced("analysis.vessel.reader.VesselReader.note_jump"),
    "relax": replaced("analysis.vessel.reader.VesselReader._relax"),
    "step gain": replaced("analysis.registration.noise.StepGain.note"),
    "tuner": replaced(f"{PREDICTION}.noise_tuner.NoiseTuner.note"),
    "fiducial": replaced(
        "analysis.tissue.fiducial.Fiducial.drift_um", lambda *_: 0.0, lambda r, *_: bool(r)
    ),
}
