"""Tries the stack on frames from all over the movie, and learns what they are usually like."""

from collections.abc import Sequence

import numpy as np

from stillplane_control.analysis.measure.reference import ReferenceStack
from stillplane_control.analysis.measure.tracker import WHITE_NOISE, FrameFinder, FrameStatistics
from stillplane_control.analysis.registration.noise import NoiseModel
from stillplane_control.analysis.registration.step import Step
from stillplane_control.analysis.registration.tiles import BY_DEPTH
from stillplane_control.analysis.registration.warp import DEPTHS, SHIFTS, SIDEWAYS, SIZE, UNEVEN
from stillplane_control.arrays import Bools, Floats

_LEAST_FOUND = 0.15  # of the samples: the movie may mostly lie outside the stack
_ENOUGH = 12  # matches, which give a spread to within a fifth
_FIRST_SPREAD = 0.015  # of the half field: what the rough placement leaves of zoom and rotation
_BLIND = 6.0  # times the variance that a field full of structure would leave
_BY_DEGREE = np.array([1, 3, 5])  # that variance, over the plain shift's
_BY_STRAIN = np.array([1, 1, 3, 3])
_CLEARLY_MOVES = 4.0  # standard errors; changed tissue alone scatters a coefficient by two or three


def frame_statistics(
    reference: ReferenceStack, samples: Sequence[Floats]
) -> FrameStatistics | None:
    """Return None if the samples are not of this stack."""
    grid = reference.grid
    side_um = grid.pixel_um * max(grid.width_px, grid.height_px)
    spread_um = np.full(SIZE, _FIRST_SPREAD * side_um / 2)
    noise = NoiseModel.assumed(len(reference.stacks))
    if reference.soft:  # softening leaves little but white noise, so less is allowed for
        noise.noises[:], noise.overlap = WHITE_NOISE, 1.0
    unknown = FrameStatistics(np.zeros(SIZE), spread_um, np.zeros(SIZE, bool), noise)
    finder = FrameFinder(reference, unknown)
    found, tried = [], 0
    for image in [*samples[::2], *samples[1::2]]:
        tried += 1
        if (each := finder.find(reference.split(image))) and reference.holds(each.match):
            found.append(each)
        if len(found) == _ENOUGH:
            break
    steps = [each.match.step for each in found]
    if len(steps) < _LEAST_FOUND * len(samples):
        return None
    warps_um, blind = np.array([step.coefficients_um for step in steps]), _blind(steps)
    warps_um[:, DEPTHS] = warps_um[:, blind] = 0
    noise = finder.matcher.noise
    says = np.sum([each.products[:, :, BY_DEPTH, BY_DEPTH] for each in found], axis=(0, 2))
    says *= noise.slopes**2 / noise.noises
    significance = float(np.median([step.significance for step in steps]))
    strength = float(np.median([each.strength for each in found]))
    steady = np.zeros(SIZE, bool) if reference.by_rows else _steady(steps)
    return FrameStatistics(
        np.median(warps_um, axis=0), 2 * warps_um.std(axis=0) + grid.fine.bin_um / 4, blind, noise,
        significance, len(found) / tried, float(says[0] / says.sum()), strength,
        finder.matcher.warp.band_shares, steady, finder.step_gain,
    )  # fmt: skip


def _steady(steps: Sequence[Step]) -> Bools:
    """The deformations that do not clearly change from frame to frame.

    Left free, they would explain away what has changed in the tissue, and take the depth with them.
    Shifts, their speeds and the tilt stay free, as a rare gasp may be in none of the samples.
    """
    scatter_um2 = np.var([step.coefficients_um for step in steps], axis=0)
    variances_um2 = np.median([step.variances_um2 for step in steps], axis=0)
    steady = scatter_um2 < _CLEARLY_MOVES**2 * variances_um2
    steady[DEPTHS] = steady[SHIFTS] = steady[SHIFTS + 1] = steady[UNEVEN.start] = False
    return np.asarray(steady)


def _blind(steps: Sequence[Step]) -> Bools:
    """The deformations that structure in only part of the field cannot show.

    Left free, they would pass for depth: a cell body that shrinks looks like one that sinks.
    """
    variances_um2 = np.median([step.variances_um2 for step in steps], axis=0)
    full_um2 = np.full(SIZE, np.inf)
    full_um2[UNEVEN] = np.median([1 / np.sum(1 / step.band_variances_um2) for step in steps])
    by_term_um2 = np.tile(variances_um2[SHIFTS], 2) * _BY_STRAIN
    full_um2[SIDEWAYS] = np.outer(by_term_um2, _BY_DEGREE).ravel()
    return np.asarray(variances_um2 > _BLIND * full_um2)
