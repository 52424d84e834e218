"""Runs of bundled scenarios on the twin, for tests and benchmarks."""

from stillplane import load_scenario
from stillplane._run.trial import Plan, simulate

SMALL = {"scanner.width_px": 128, "scanner.height_px": 128, "duration_s": 3}


def trial(name, changes=None, observers=(), **given):
    return simulate(Plan(load_scenario(name, changes or {}), **given), observers)


def small_trial(name, changes=None, observers=(), **given):
    """With a sixteenth of the pixels and photons, so somewhat less exact but far quicker."""
    return trial(name, SMALL | (changes or {}), observers, **given)


def with_trace(path, speed=2.8):
    return {"motion.trace": str(path), "motion.speed": speed, "motion.span_um": 100}


def with_volume(path):
    return {"specimen.volume": str(path), "specimen.voxel_um": [5, 2, 2]}
