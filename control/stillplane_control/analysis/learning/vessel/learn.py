"""Refines a vessel's outline to a fraction of a µm, from the whole profile of its wall."""

import numpy as np
from attrs import evolve, frozen

from stillplane_control.analysis.learning.choice import Choice, held_out_score
from stillplane_control.analysis.learning.learned import Learned, Misses
from stillplane_control.analysis.learning.vessel.chords import MIN_POINTS, Edges
from stillplane_control.analysis.learning.vessel.ellipse import (
    SHOWS_SIDES,
    height_error_um,
    misses_a_rhythm,
    seen_share,
)
from stillplane_control.analysis.learning.vessel.rough import outline_vessel
from stillplane_control.analysis.motion.growth import Floors
from stillplane_control.analysis.motion.physiology import Physiology
from stillplane_control.analysis.motion.selection import (
    aperiodic_rms_um,
    choose_model,
    prune,
    with_gasps,
)
from stillplane_control.analysis.motion.series import DEPTH, Motion
from stillplane_control.analysis.motion.solver import Estimate, Solution, solve
from stillplane_control.analysis.vessel.cells import Cells, Profile, View
from stillplane_control.analysis.vessel.edges import segment_of
from stillplane_control.analysis.vessel.geometry import RADIUS, YAW, Section, WallPoints
from stillplane_control.analysis.vessel.model import VesselModel
from stillplane_control.analysis.vessel.motion_gradient import learn_gradient
from stillplane_control.analysis.vessel.profile import blank_profile, learn_profile
from stillplane_control.analysis.vessel.relief import (
    learn_relief,
    relief_at,
    shading_um,
    typical_um,
)
from stillplane_control.arrays import Floats, robust_sigma
from stillplane_control.errors import AnalysisError

_WITHOUT_RELIEF = Floors(depth_um=0.1, deformation_um=0.5, rhythm_um=1.0, aperiodic_um=1.5)
_WITH_RELIEF = Floors(depth_um=0.012, deformation_um=0.1, rhythm_um=0.5, aperiodic_um=0.4)
_MIN_HEIGHT_SPAN = 0.25  # radii that the sweep must cover, or half of what fits into the field
_CLOUD_POINTS = 20_000
_NEAR_TOP = np.array([1, 0, -0.85, 0, 0])  # how the usual target depends on the pose
_MOST_ERROR_UM = 10.0  # a poor fit of a real wall has 3; shadows in tissue give hundreds
_MOST_SWELL = 0.15  # of the radius, twice an artery's: more is depth that a spline made up for
_CLEAN_UM = 0.5  # of scatter or bend; from here on a stack reads about as well
_ALONG_ROWS = 0.15  # a wall with less slope crosses two or three bands, so a stack reads it badly
_PATCHY = 0.22  # the spread of the cells' brightness within a frame
_SHARED_SCATTER = 0.25  # of a cell's scatter, that all cells have in common
_PATCHES_PER_RADIUS = 3
_GRAZED_WALL = 0.1  # of its thickness: cut only near its top, its middle is hard to place
_DIMMING_ERROR_UM = 0.04  # a trend in the stain cannot be told from dimming with depth


@frozen(eq=False)
class _Look:
    """The wall as the sweep shows it around one estimate. `height` is in radii below the axis."""

    profile: Profile
    cells: Cells
    points: WallPoints
    height: Floats

    def residual_um(self, estimate: Estimate) -> Floats:
        pose_um = estimate.motion.at(self.points.times_s)
        return self.points.misfit(pose_um, estimate.constants).residual_um

    def evidence(self, estimate: Estimate, relief_um: Floats | None) -> WallPoints:
        """The cells less the relief, each trusted as far as those at its height deserve."""
        bulge_um = 0.0 if relief_um is None else relief_at(relief_um, self.cells.cell, self.height)
        scatter_um = typical_um(self.height, self.residual_um(estimate) - bulge_um, self.height)
        points = evolve(self.points, outside_um=self.points.outside_um + bulge_um)
        return evolve(points, variance_um2=points.variance_um2 + scatter_um**2)

    def unshaded(self, estimate: Estimate) -> "_Look":
        """The same, without the shifts that uneven stain causes."""
        cells, points = self.cells, self.points
        shift_um = shading_um(cells.cell, self.height, cells.brightness, self.residual_um(estimate))
        return evolve(self, points=evolve(points, outside_um=points.outside_um + shift_um))

    def relief_um(self, estimate: Estimate) -> Floats:
        variance_um2 = self.points.variance_um2
        return learn_relief(self.cells.cell, self.height, self.residual_um(estimate), variance_um2)


def learn_vessel(
    found: Edges, known: Physiology, delay_s: float | None, guess: Motion | None = None
) -> Learned:
    """Fit everything, from the outline that `outline_vessel` finds with the same arguments."""
    outline, max_hz = outline_vessel(found, known, delay_s, guess), found.points.binned.max_hz
    estimate, edges, cells = outline.estimate, outline.edges, None
    profile = blank_profile(estimate.motion.mean_um[RADIUS], found.background, found.usual)
    for _ in range(3):
        look, estimate = _look(edges, estimate, profile, cells)
        profile, cells = look.profile, look.cells
        estimate = solve(look.evidence(estimate, None), estimate, 2).estimate
        if seen_share(edges, estimate) > SHOWS_SIDES:  # the rough outline may have been too wide
            edges = evolve(edges, taken_as_round=False)
    solution = choose_model(look.evidence(estimate, None), estimate, _WITHOUT_RELIEF, max_hz)
    for _ in range(2):
        raw, estimate = _look(edges, solution.estimate, look.profile, look.cells)
        look = raw.unshaded(estimate)
        estimate = solve(look.evidence(estimate, None), estimate, 2).estimate
        for _ in range(2):
            evidence = look.evidence(estimate, look.relief_um(estimate))
            estimate = solve(evidence, estimate, 1).estimate
        solution = choose_model(evidence, estimate, _WITH_RELIEF, max_hz)
    solution = with_gasps(evidence, solution, _WITH_RELIEF, max_hz)
    solution = prune(evidence, solution, _WITH_RELIEF)
    return _learned(look, solution, raw.relief_um(solution.estimate), outline.choice)


def _look(
    edges: WallPoints, estimate: Estimate, profile: Profile, cells: Cells | None
) -> tuple[_Look, Estimate]:
    """Learn the profile and measure every cell. Also move the estimate onto the true surface."""
    binned, constants = edges.binned, estimate.constants
    poses_um = estimate.motion.at(binned.row_times_s)
    focus_um = binned.row_focus_um(edges.total_delay_s(constants))
    segments = segment_of(binned.grid, edges.azimuth)
    view = View(binned.grid, segments, edges.section(constants), binned.images, poses_um, focus_um)
    profile, surface_um = learn_profile(view, profile, cells, seen_share(edges, estimate))
    view.pose_um[..., RADIUS] += surface_um
    estimate = evolve(estimate, motion=_free_to_lift(estimate.motion).moved(RADIUS, surface_um))
    cells = view.fit_cells(profile)
    if len(cells.frame) < MIN_POINTS:
        raise AnalysisError("No vessel was found: too little of the frames looks like a wall.")
    points = evolve(edges, frame=cells.frame, x_um=cells.x_um, y_um=cells.y_um)
    pose_um = estimate.motion.at(points.times_s)
    beside_um, below_um = points.round_um(pose_um, constants)
    outside_um = np.hypot(beside_um, below_um) - pose_um[:, RADIUS] - cells.bulge_um
    points = evolve(points, outside_um=outside_um, variance_um2=cells.variance_um2)
    return _Look(profile, cells, points, below_um / pose_um[:, RADIUS]), estimate


def _free_to_lift(motion: Motion) -> Motion:
    """A beat of depth that was first taken for one of the radius leaves no peak to be found by."""
    active = motion.active.copy()
    active[:, DEPTH] |= active[:, RADIUS] & motion.beating
    return evolve(motion, active=active)


def _learned(look: _Look, solution: Solution, relief_um: Floats, choice: Choice) -> Learned:
    points, estimate, constants = look.points, solution.estimate, solution.estimate.constants
    grid, radius_um = points.binned.grid, solution.motion.mean_um[RADIUS]
    sagitta = (min(grid.x_um[-1], grid.y_um[-1]) / radius_um) ** 2 / 2
    if np.ptp(np.percentile(look.height, [2, 98])) < min(_MIN_HEIGHT_SPAN, sagitta / 2):
        raise AnalysisError(
            "The fit is degenerate: the frames cut the vessel at nearly one height. Sweep from "
            "its top to its middle at least."
        )
    offset_error_um = _offset_error_um(look, solution)
    swell = np.abs(solution.motion.amplitudes_um[:, RADIUS]).max(initial=0) / radius_um
    if not offset_error_um < _MOST_ERROR_UM or (solution.motion.aperiodic and swell > _MOST_SWELL):
        raise AnalysisError("No vessel was found: no one tube fits all that looks like a wall.")
    noise = robust_sigma(solution.misfit.residual_um / np.sqrt(points.variance_um2)) ** 2
    gradient = learn_gradient(points, solution, look.residual_um(estimate), look.cells.cell)
    section = points.section(constants)
    specimen = VesselModel(grid, section, look.profile, points.azimuth, relief_um, noise, gradient)
    times_s = solution.motion.watched_s()
    top_um = solution.motion.at(times_s) @ _NEAR_TOP
    in_reach = top_um > points.binned.depth_um.min() - solution.motion.mean_um[RADIUS] / 2
    in_reach &= top_um < points.binned.depth_um.max()
    cloud = points.on_wall_um(solution.motion.at(points.times_s), constants)
    return Learned(
        specimen, solution.motion, points.total_delay_s(constants), Misses.of(points, solution),
        held_out_score(points, estimate), (choice,),
        rhythm_error_um=solution.error_um(times_s[in_reach], _NEAR_TOP),
        offset_error_um=offset_error_um,
        aperiodic_um=aperiodic_rms_um(points, solution),
        cloud=cloud[:: 1 + len(cloud) // _CLOUD_POINTS],
        height_error_um=height_error_um(points, estimate),
        needs_data=misses_a_rhythm(points, estimate),
        top_only=points.taken_as_round,
        clean=_is_clean(look, solution, section),
    )  # fmt: skip


def _offset_error_um(look: _Look, solution: Solution) -> float:
    """How much the target depends on which patches of wall were seen (a sandwich estimate)."""
    residual_um = look.residual_um(solution.estimate)
    weights = 1 / (look.evidence(solution.estimate, None).variance_um2 + residual_um**2 / 9)
    turn, stretch, shear, _, *bends = solution.misfit.by_constants.T
    rows = np.column_stack([solution.misfit.by_pose[:, :YAW], turn, *bends])
    mix = np.append(_NEAR_TOP[:YAW], np.zeros(3))
    if not look.points.taken_as_round:
        rows = np.column_stack([rows, stretch, shear])
        mix = np.append(mix, [_NEAR_TOP[RADIUS] * solution.motion.mean_um[RADIUS], 0])
    gradient = rows @ np.linalg.lstsq(rows.T * weights @ rows, mix)[0] * weights * residual_um
    places = np.column_stack([look.cells.cell, np.floor(_PATCHES_PER_RADIUS * look.height)])
    _, patch = np.unique(places, axis=0, return_inverse=True)
    shared_um = _SHARED_SCATTER * solution.scatter_um
    errors_um = [*np.bincount(patch, gradient), _DIMMING_ERROR_UM, shared_um]
    if look.points.taken_as_round and not look.profile.filled:
        errors_um.append(_GRAZED_WALL * np.ptp(look.profile.outside_um[look.profile.shape > 0.5]))
    return float(np.linalg.norm(errors_um))


def _is_clean(look: _Look, solution: Solution, section: Section) -> bool:
    """Whether depth is best read from the cylinder. A stack is read by a wall's patches."""
    height = -_NEAR_TOP[[RADIUS]]
    (scatter_um,) = typical_um(look.height, look.residual_um(solution.estimate), height)
    flaw_um = max(scatter_um, np.hypot(section.bend_across_um, section.bend_deeper_um))
    flawed = flaw_um > _CLEAN_UM and abs(np.cos(section.azimuth)) > _ALONG_ROWS
    if look.profile.filled or not (flawed or look.points.taken_as_round):
        return True
    frame, shade = look.cells.frame, np.log(look.cells.brightness)
    shade -= (np.bincount(frame, shade) / np.bincount(frame).clip(1))[frame]
    return bool(shade.std() < (_PATCHY if flawed else 2 * _PATCHY))
