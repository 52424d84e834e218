"""What the edges of a sweep say of a vessel before any motion is known: its size and place."""

import numpy as np
from attrs import evolve, frozen
from scipy import ndimage

from stillplane_control.analysis.motion.delay import has_dither
from stillplane_control.analysis.motion.series import Motion
from stillplane_control.analysis.motion.solver import Estimate
from stillplane_control.analysis.registration.binned import BinnedSweep
from stillplane_control.analysis.vessel.edges import (
    EDGE_VARIANCE_UM2,
    SEGMENTS,
    EdgeFinder,
    find_azimuth,
)
from stillplane_control.analysis.vessel.geometry import CONSTANTS, RADIUS, Section, WallPoints
from stillplane_control.arrays import Floats, Ints, robust_sigma
from stillplane_control.errors import AnalysisError

MIN_POINTS = 200
_MIN_CONTRAST = 4.0  # of a wall averaged along its length, in the noise of one bin
_FAINTEST = 0.1  # of the usual brightness: a thin wall is far dimmer at its sides than on top
_WIDEST_CHORDS = 60
_ON_TOP = 0.25  # of the radius: a patch this near the axis may be the vessel's top
_OFF_AXIS = 0.1  # of a chord's half width
_SAMPLED_FRAMES = 200


@frozen(eq=False)
class Edges:
    """Those of a sweep, each with its stretch and side. `usual` is a wall's brightness."""

    points: WallPoints
    stretch: Ints
    outward: Ints
    background: float
    usual: float


def find_edges(binned: BinnedSweep) -> Edges:
    """Their points keep the sweep, without its mains ripple."""
    binned = binned.without_ripple()
    sample = binned.images[:: max(1, len(binned.images) // _SAMPLED_FRAMES)]
    azimuth, _ = find_azimuth(sample)
    finder = EdgeFinder(binned.grid, azimuth)
    profiles = np.concatenate([finder.profiles(some) for some in np.array_split(binned.images, 16)])
    background = float(np.percentile(sample, 10))
    usual = float(np.percentile(finder.peaks(profiles), 90)) - background
    noise = robust_sigma(np.diff(sample, axis=2)[sample[..., 1:] <= np.percentile(sample, 20)])
    faintest = max(_FAINTEST * usual, _MIN_CONTRAST * noise)
    stretch, outward, x_um, y_um = finder.find(profiles, background, faintest)
    frame = stretch // SEGMENTS
    if len(frame) < MIN_POINTS:
        raise AnalysisError(
            "No vessel was found: the frames show no bright wall. Check the laser, the channel, "
            "and that the sweep passes through the vessel."
        )
    variance_um2 = np.full(len(frame), EDGE_VARIANCE_UM2)
    dithered = has_dither(binned.focus)
    edges = WallPoints(binned, frame, x_um, y_um, 0 * x_um, variance_um2, azimuth, dithered)
    return Edges(edges, stretch, outward, background, usual)


def outer_edges(edges: WallPoints, outward: Ints, middle_um: float, radius_um: float) -> WallPoints:
    """Where only one wall is in view, both of its sides were taken for the vessel's."""
    across_um = _across_um(edges) - middle_um
    return only_edges(edges, np.flatnonzero(across_um * outward > -_ON_TOP * radius_um))


def centred_chords(
    edges: WallPoints, stretch: Ints, estimate: Estimate
) -> tuple[WallPoints, Floats]:
    """The edges that come in pairs, each pair moved onto the axis; and how far off it they lay."""
    pairs = _pairs(stretch)
    beside_um, _ = edges.round_um(estimate.motion.at(edges.times_s), estimate.constants)
    off_um = beside_um[pairs].mean(axis=0)
    near = np.abs(off_um) < _ON_TOP * estimate.motion.mean_um[RADIUS]
    chords, off_um = only_edges(edges, pairs[:, near].ravel()), np.tile(off_um[near], 2)
    azimuth = edges.section(estimate.constants).azimuth
    x_um, y_um = chords.x_um - off_um * np.cos(azimuth), chords.y_um + off_um * np.sin(azimuth)
    return evolve(chords, x_um=x_um, y_um=y_um), off_um


def only_edges(edges: WallPoints, kept: Ints) -> WallPoints:
    """Those with these indices."""
    columns = ("frame", "x_um", "y_um", "outside_um", "variance_um2")
    return evolve(edges, **{name: getattr(edges, name)[kept] for name in columns})


def _across_um(edges: WallPoints) -> Floats:
    return Section(edges.azimuth).along_across_um(edges.x_um, edges.y_um)[1]


def _pairs(stretch: Ints) -> Ints:
    """The two edges of each stretch that shows both, as two rows."""
    order = np.argsort(stretch, kind="stable")
    first = np.flatnonzero(np.diff(stretch[order]) == 0)
    return np.array([order[first], order[first + 1]])


def still_vessel(
    edges: WallPoints, middle_um: float, radius_um: float, cap_only: bool
) -> tuple[Motion, Floats]:
    """The round, still vessel that most edges vote for, and how far below its axis each lies."""
    height_um = np.sqrt(np.maximum(radius_um**2 - (_across_um(edges) - middle_um) ** 2, 0))
    z_um = edges.z_um(np.zeros(CONSTANTS))
    votes, depths_um = np.histogram([z_um + height_um, z_um + (2 * cap_only - 1) * height_um], 256)
    blur = max(radius_um / 6 / (depths_um[1] - depths_um[0]), 1.0)
    depth_um = depths_um[ndimage.gaussian_filter1d(1.0 * votes, blur, mode="constant").argmax()]
    pose_um = np.array([depth_um, middle_um, radius_um, 0, 0])
    return Motion.still(pose_um, edges.times_s), np.copysign(height_um, z_um - depth_um)


def widest_chord_um(edges: WallPoints, stretch: Ints) -> tuple[float, float]:
    """The middle and half width of the widest chords about the axis; debris makes lopsided ones."""
    left_um, right_um = _across_um(edges)[_pairs(stretch)]
    if len(left_um) < _WIDEST_CHORDS:
        raise AnalysisError(
            "No vessel was found: both of its sides must be in view at some depths."
        )
    middles_um, halves_um = (left_um + right_um) / 2, np.abs(right_um - left_um) / 2
    # Where a patchy wall shows alone, its own two sides make a short chord, far off the axis.
    middle_um = float(np.median(middles_um[halves_um >= np.percentile(halves_um, 90) / 2]))
    centred = np.abs(middles_um - middle_um) < _OFF_AXIS * halves_um
    rank = min(_WIDEST_CHORDS, centred.sum() // 20 + 1)
    return middle_um, max(float(np.sort(halves_um * centred)[-rank]), 1.0)
