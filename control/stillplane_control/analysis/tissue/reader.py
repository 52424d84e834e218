"""Reads the frames of a run against the reference stack, and keeps that stack current."""

from functools import partial
from typing import Self

import numpy as np
from attrs import evolve

from stillplane_control.analysis.motion.series import DEPTH
from stillplane_control.analysis.registration.alignment import INSIDE
from stillplane_control.analysis.registration.binned import BANDS
from stillplane_control.analysis.registration.matcher import Match, Matcher, placement_um
from stillplane_control.analysis.registration.noise import StepGain
from stillplane_control.analysis.registration.pyramid import octaves
from stillplane_control.analysis.registration.reading import Observations, Reader, Reading
from stillplane_control.analysis.registration.stack import PLANE_UM
from stillplane_control.analysis.registration.step import Prior
from stillplane_control.analysis.registration.warp import (
    SHIFTS,
    SIDEWAYS,
    STRAINS,
    UNEVEN,
)
from stillplane_control.analysis.tissue.bulges import BulgeFinder
from stillplane_control.analysis.tissue.fiducial import Fiducial
from stillplane_control.analysis.tissue.model import CHANNELS, TissueModel, sideways_um
from stillplane_control.analysis.tissue.refinement import Refinement
from stillplane_control.analysis.tissue.wall import Wall
from stillplane_control.arrays import Floats
from stillplane_control.settings import Region

_LOST_BAND_UM = 5.0  # a band that no longer matches is at least this far off
_LOST_ROW_UM = 30.0  # and its rows may be anywhere
_SYSTEMATIC_UM = 0.04  # errors that all tiles share, and that their scatter cannot show
_MOST_WALL_BEND_UM, _MOST_WALL_STRAIN_UM = 1.0, 0.3  # in a frame, beyond what rhythms foresee
_MEMORY_FRAMES = 30
_WALL_FRESH = 0.5  # a vessel's wall only bleaches, and its pulse makes a new reference poor
_SHARPENS_BELOW_UM = 0.35  # a reading's error; from here on, sharpening leaves it as it was
_FORESEEN_UM = 1.2  # RMS; twice what thin bands err by
_BLURS_UM = 0.5  # RMS; a stack that took in larger bulges would come to hide them
_SPEED_KEPT = 0.7  # of the last sideways step, for the next: less than all, for its noise
_KNOWN_ROWS = 0.7  # the share that makes a plane known; sideways motion hides those at the edges
_EDGE_UM = 3.0  # depth is read by the slope, which needs known planes on both sides


class TissueReader(Reader):
    """Whatever the rhythms do not foresee sideways, it carries from frame to frame."""

    def __init__(self, specimen: TissueModel, region: Region) -> None:
        self.specimen, self._grid = specimen, specimen.grid
        self._settling = _MEMORY_FRAMES * BANDS // self._grid.bands  # frames
        self._refinement = Refinement(specimen.stacks)
        self._noise, self._step_gain = evolve(specimen.noise), StepGain()
        self.set_region(region)
        self.grid = self._matcher.tilers[0].grid
        self._best_strength, self._settled_at = 0.0, specimen.noise.frames + self._settling
        size = self._matcher.warp.size
        self._kept, self._least_spread_um = np.full(size, 0.7), np.full(size, 0.08)
        # Strain and slant return to the rhythms'; a shift may stay.
        self._kept[: UNEVEN.start], self._kept[SHIFTS] = 0, 1
        self._least_spread_um[UNEVEN], self._least_spread_um[SHIFTS] = 0.15, 0.3
        self._by_depth = np.tile(np.eye(CHANNELS)[DEPTH], (self._grid.bands, 1))
        self._last_um: Floats = np.zeros(size)
        self._expected_um: Floats = self._last_um
        self._surprise_um2 = np.ones(size)
        self._usual_um: Floats = np.zeros(2)
        self._most_spread_um = np.full(size, np.inf)
        if specimen.vessel_target:  # a wall that is free to stretch passes for another depth
            self._most_spread_um[SIDEWAYS] = _MOST_WALL_BEND_UM
            self._most_spread_um[SHIFTS] = np.inf
            self._most_spread_um[STRAINS] = _MOST_WALL_STRAIN_UM
        span_um = specimen.vessel_span_um
        self._wall = Wall(self._grid, self._matcher.warp, span_um) if span_um else None
        self._last: tuple[list[Floats], Match] | None = None
        self._bulged = self._subsided = False
        self._fiducial: Fiducial | None = None

    @property
    def freshness(self) -> float:
        """How much of the plane's pattern frames still show, against their best: 1 at first."""
        return self._noise.strength / self._best_strength if self._best_strength else 1.0

    @property
    def stays_flat(self) -> bool:
        """Whether the next frames are unlikely to bulge: if any do, one has just subsided."""
        return self._subsided or not self._bulges.recurs

    def set_region(self, region: Region) -> None:
        self.region = region
        stacks = self._refinement.stacks
        self._matcher = Matcher(self._grid, stacks, self._noise, region, self._step_gain)
        self._matcher.locator  # noqa: B018 - made now, and not when a frame is waiting
        self._bulges = BulgeFinder(self._grid, [each.grid for each in self._matcher.tilers], region)

    def read_whole_shifts(self) -> None:
        self._matcher.whole_shifts = True

    def forget_shift(self) -> None:
        unshifted_um = self._wall.dilated_um if self._wall else 0 * self._last_um
        self._start_from(unshifted_um, unshifted_um)

    def refined(self) -> TissueModel:
        """The model with all that was added to it since."""
        return evolve(self.specimen, stacks=tuple(self._refinement.stacks))

    def blend(self, newer: TissueModel, share: float, held_um: float) -> None:
        """Move the stack toward a newer one, with the held plane kept in its place.

        Do not `refine` afterwards.
        """
        stacks = self._refinement.stacks
        if not (self._fiducial and self._fiducial.serves(held_um)):
            self._fiducial = Fiducial(stacks, held_um)
        changed = [old.blend(new, share) for old, new in zip(stacks, newer.stacks, strict=True)]
        updated = {octave: stacks[octave] for octave, planes in enumerate(changed) if len(planes)}
        drift_um = self._fiducial.drift_um(updated, self.region)
        for stack, planes in zip(stacks, changed, strict=True):
            stack.sink(planes, drift_um)
        self._best_strength, self._settled_at = 0.0, self._noise.frames + self._settling
        bulges = self._bulges
        self.set_region(self.region)
        self._bulges = bulges  # the region is the same, and so is what it is known to do

    def known_um(self) -> tuple[float, float]:
        """The depths below plane zero between which frames can be read."""
        stack = self._refinement.stacks[-1]
        planes = np.flatnonzero(stack.known.mean(axis=0) > _KNOWN_ROWS)
        if not len(planes):
            return 0.0, 0.0
        low_um, high_um = (stack.first_um + PLANE_UM * planes[[0, -1]]).tolist()
        return low_um + _EDGE_UM, high_um - _EDGE_UM

    def covers(self, one_um: float, other_um: float, freshness: float = 0.0) -> bool:
        keeps_its_looks = self.specimen.is_vessel and self.freshness > _WALL_FRESH
        # Once blended, the planes beside the held one are of mixed ages.
        fresh = keeps_its_looks or (0.0 if self._fiducial else self.freshness) >= freshness
        top_um, bottom_um = self.known_um()
        return fresh and top_um <= min(one_um, other_um) and max(one_um, other_um) <= bottom_um

    def carry_on(self, other: Self) -> None:
        """Go on from what the reader of another stack last found, and expects next."""
        self._start_from(other._last_um, other._expected_um)
        self._wall = other._wall

    def foreseen_um(self, pose_um: Floats, focus_um: Floats) -> Floats:
        """The placement of a frame, without a look at it."""
        carried_um = self._matcher.warp.sideways_um(self._expected_um)
        aside_um = sideways_um(self._grid, pose_um) + carried_um
        return placement_um(self._grid, focus_um - pose_um[:, DEPTH], aside_um)

    def skip(self) -> None:
        """Let a frame go by unread."""
        self._carry(None)
        self._last = None

    def read(
        self, image: Floats, pose_um: Floats, focus_um: Floats, sigma_um: float
    ) -> Reading | None:
        split = octaves(image, len(self._matcher.tilers))
        spread_um = np.sqrt(4 * self._surprise_um2 + self._least_spread_um**2)
        prior = Prior(self._expected_um, np.minimum(spread_um, self._most_spread_um), sigma_um)
        inside_um = focus_um - pose_um[:, DEPTH]
        frame = split, inside_um, sideways_um(self._grid, pose_um)
        match = self._matcher.match(*frame, prior)
        if match and self._wall:
            self._wall.note(match.step, partial(self._matcher.undone_share, *frame, prior, match))
        self._carry(match)
        self._last = (split, match) if match else None
        if self._noise.frames >= self._settled_at:
            self._best_strength = max(self._best_strength, self._noise.strength)
        reading = self._with_bulges(self._reading(match, pose_um), split, match) if match else None
        bulged = reading is not None and reading.bulge_um2 > _BLURS_UM**2
        self._bulged, self._subsided = bulged, self._bulged and not bulged
        return reading

    def refine(self) -> None:
        self._refinement.solve_piece()
        if not self._last or self._bulged:
            return
        (split, match), matcher = self._last, self._matcher
        weights, placed_um = self._sharpening_weights(match), match.placement_um
        off_um = matcher.warp.depth_um(match.step.coefficients_um)
        if self._grid.bands > BANDS and off_um.std() < _FORESEEN_UM:
            # A slow sweep leaves gaps in each row, where thin bands read wrong or not at all. A
            # forecast that the frame bears out places them better, and so fills those gaps.
            weights, placed_um = np.ones(len(weights)), placed_um.copy()
            placed_um[:, INSIDE] += off_um - np.median(off_um)
        if weights.any():
            for tiler, octave in zip(matcher.tilers, split, strict=True):
                tiler.align(octave, placed_um)
            self._refinement.add(matcher.tilers, weights, matcher.brightness)

    def _sharpening_weights(self, match: Match) -> Floats:
        """By band. Faint ones would draw the plane off, but a wall's stack has holes to fill."""
        if self.specimen.vessel_target:
            return match.trusted
        warp = self._matcher.warp
        variance_um2 = warp.band_shares @ match.step.variances_um2[warp.depths]
        return np.asarray(match.trusted * (variance_um2 < _SHARPENS_BELOW_UM**2))

    def _start_from(self, last_um: Floats, expected_um: Floats) -> None:
        self._last_um, self._expected_um, self._last = last_um, expected_um, None
        self._usual_um = last_um[SHIFTS]

    def _relaxed_um(self, coefficients_um: Floats) -> Floats:
        """What is left of them a frame later."""
        if self._wall:
            return self._wall.relaxed_um(coefficients_um, self._kept)
        return np.asarray(self._kept * coefficients_um)

    def _carry(self, match: Match | None) -> None:
        found_um = match.step.coefficients_um if match else self._relaxed_um(self._last_um)
        if match:
            surprise_um2 = (found_um - self._expected_um) ** 2
            self._surprise_um2 += (surprise_um2 - self._surprise_um2) / _MEMORY_FRAMES
            self._usual_um += (found_um[SHIFTS] - self._usual_um) / _MEMORY_FRAMES
        else:  # the last frame that was read may have been a breath's, or read wrongly
            found_um[SHIFTS] += (1 - _SPEED_KEPT) * (self._usual_um - found_um[SHIFTS])
        self._expected_um = self._relaxed_um(found_um)
        if self._last:
            self._expected_um[SHIFTS] += _SPEED_KEPT * (found_um - self._last_um)[SHIFTS]
        self._last_um = found_um

    def _with_bulges(self, reading: Reading, split: list[Floats], match: Match) -> Reading:
        if self.specimen.is_vessel:  # most patches are empty, and the rest swell with each beat
            return reading
        uneven_um = match.step.coefficients_um[UNEVEN]
        bulges = self._bulges.find(split, self._matcher.stacks, match.placement_um, uneven_um)
        return evolve(reading, patches_um=bulges.deeper_um, bulge_um2=bulges.beyond_um2)

    def _reading(self, match: Match, pose_um: Floats) -> Reading:
        found, warp, rows = match.step, self._matcher.warp, self._grid.rows
        variances_um2 = found.variances_um2[warp.depths] + found.lost * _LOST_BAND_UM**2
        read = match.trusted > 0
        band_rows = np.interp(warp.band_rows, rows, match.rows)
        at_rows = band_rows[read]
        noise_um2 = found.band_variances_um2[read] + _SYSTEMATIC_UM**2
        observed = Observations(at_rows, found.bands_um[read], self._by_depth[read], noise_um2)
        x_um, y_um = match.placement_um[len(rows) // 2, 1:3].tolist()
        depths_um = np.interp(rows, match.rows, warp.depth_um(found.coefficients_um))
        variance_um2 = float(warp.band_shares @ variances_um2) + _SYSTEMATIC_UM**2
        uneven_um2 = float(np.square(found.coefficients_um[UNEVEN]).sum())
        by_row_um2 = np.interp(rows, band_rows, variances_um2 + found.lost * _LOST_ROW_UM**2)
        return Reading(
            depths_um, variance_um2, uneven_um2, (x_um, y_um), observed,
            float(found.variances_um2[UNEVEN].sum()), match.placement_um,
            self.specimen.diameter_um(pose_um, match.placement_um),
            by_row_um2=by_row_um2, lost_share=float(warp.band_shares @ found.lost),
            dilated_um=self._wall.error_um if self._wall else 0.0,
        )  # fmt: skip
