"""Fits one frame to the stack: coarse octaves bring it near, and all of them settle it."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from attrs import frozen

from stillplane_control.analysis.registration.alignment import INSIDE, Y, by_tissue_row, frame_rows
from stillplane_control.analysis.registration.binned import BANDS, Grid
from stillplane_control.analysis.registration.locate import Locator
from stillplane_control.analysis.registration.noise import NoiseModel, StepGain
from stillplane_control.analysis.registration.pyramid import finest_within
from stillplane_control.analysis.registration.stack import Stack
from stillplane_control.analysis.registration.step import Prior, Step, step
from stillplane_control.analysis.registration.tiles import BY_DEPTH, COLUMNS, TERMS, Tiler
from stillplane_control.analysis.registration.warp import (
    SHIFTS,
    SIDEWAYS,
    STRAINS,
    UNEVEN,
    Warp,
)
from stillplane_control.arrays import Floats, rms
from stillplane_control.settings import Region

_MAX_LOOKS = 5
_SETTLED_UM = 0.8  # RMS; a step this small is within the linear range of the thinnest focus
_SETTLED_GRAINS = 0.6  # the same sideways
_SHIFTED_GRAINS = 0.2  # a step shows as little as a third of a shift along a wall
_STEP_ERROR = 0.05  # of its length, as the weights shun the places that differ most
_LEAST_UNCHECKED = 0.4  # of a settled step, whose error is then below 0.02 µm
_LEAST_SIGNIFICANCE = 6.0  # the best of many wrong planes reaches 4 or 5
_WEAKEST_MATCH = 0.3  # of the usual strength
_MAY_BE_LOST = 0.15  # of thin bands, in a frame that still says what is usual
_COARSE_BINS = 80  # a side; octaves up to this size are cheap, and capture from afar
_USEFUL_UM = 4.0
_LOCATED_SIGMA_UM, _FREE_SHIFT_UM = 2.0, 10.0
_TRIAL_FRAMES = 150  # a new reference has been sharpened by then
_WORTH_THE_WORK = 0.15  # of the information: without so much, a reading errs 8 % more


@frozen(eq=False)
class Match:
    """A frame's place in the stack."""

    step: Step
    placement_um: Floats
    rows: Floats
    """The row of the frame at which each row of the tissue was scanned."""

    @cached_property
    def trusted(self) -> Floats:
        """1 for each band that showed its own depth, else 0."""
        return 1.0 * (~self.step.lost & (self.step.band_variances_um2 < _USEFUL_UM**2))


def placement_um(grid: Grid, inside_um: Floats, sideways_um: Floats) -> Floats:
    """A placement, from how far below plane zero the focus was at each row of the frame."""
    inside_um = by_tissue_row(inside_um[:, None], sideways_um[:, 1], grid.bin_um)
    return np.concatenate((inside_um, sideways_um), axis=1)


def _precise_share(found: Step) -> float:
    """How much of a settled step may go unchecked: less where its shortfall would top the noise."""
    noise_um = float((1 / found.band_variances_um2).sum()) ** -0.5
    return min(max(noise_um / _STEP_ERROR / _SETTLED_UM, _LEAST_UNCHECKED), 1.0)


class Matcher:
    """Holds the working memory for frames of one size. `stacks` are finest first."""

    def __init__(
        self,
        grid: Grid,
        stacks: Sequence[Stack],
        noise: NoiseModel,
        region: Region = (0, 0, 1, 1),
        step_gain: StepGain | None = None,
    ) -> None:
        self._step_gain = step_gain
        self._grid, self.stacks, self.noise = grid, stacks, noise
        self.warp = Warp(grid, region)
        octaves = [grid.binned_by(each.bin_um) for each in stacks]
        self.tilers = [Tiler(grid, octave, region) for octave in octaves]
        self._coarse = finest_within(octaves, _COARSE_BINS**2)
        self._finest, self._shares_of_finest = 0, list[float]()
        self.whole_shifts = False
        """Whether to look again until the shift has settled too, and not only the depth."""
        self.gains = np.zeros(len(stacks))
        self.products = np.zeros((len(stacks), grid.bands * COLUMNS, TERMS, TERMS))
        """The tiles' sums of the last look."""

    def match(
        self, octaves: Sequence[Floats], inside_um: Floats, sideways_um: Floats, prior: Prior
    ) -> Match | None:
        """Start where the frame is expected, and search the whole stack if it is not there."""
        far = prior.sigma_um > 2 * _SETTLED_UM
        found = self._settle(octaves, inside_um, sideways_um, prior, prior.mean_um, far)
        if found is None:
            return self.search(octaves, inside_um, sideways_um, prior)
        return self._accept(found, inside_um, sideways_um)

    def search(
        self, octaves: Sequence[Floats], inside_um: Floats, sideways_um: Floats, prior: Prior
    ) -> Match | None:
        """Find a frame whose depth may be anywhere in the stack."""
        if (start_um := self._locate(octaves, inside_um, sideways_um, prior)) is None:
            return None
        mean_um, spread_um = prior.mean_um.copy(), prior.spread_um.copy()
        mean_um[self.warp.depths], mean_um[SHIFTS] = (
            start_um[self.warp.depths].mean(),
            start_um[SHIFTS],
        )
        spread_um[SIDEWAYS.start : STRAINS.start] += self.stacks[self._coarse].bin_um / 2
        prior = Prior(mean_um, spread_um, max(prior.sigma_um, _LOCATED_SIGMA_UM))
        found = self._settle(octaves, inside_um, sideways_um, prior, start_um, True)
        return self._accept(found, inside_um, sideways_um) if found else None

    def undone_share(
        self,
        octaves: Sequence[Floats],
        inside_um: Floats,
        sideways_um: Floats,
        prior: Prior,
        match: Match,
        shift_um: Floats,
    ) -> float:
        """How much of a shift away from a match one step undoes, with depth free to stand in.

        A step's own variance cannot tell: it takes the stack's noise for pattern.
        """
        gains, spread_um, steps_um = self.gains.copy(), prior.spread_um.copy(), []
        spread_um[SHIFTS] = _FREE_SHIFT_UM
        for start_um in match.step.coefficients_um + np.outer([-1, 1], shift_um):
            placed_um = self._place(inside_um, sideways_um, start_um)
            free = Prior(start_um, spread_um, _LOCATED_SIGMA_UM)
            found = self._look(octaves, placed_um, start_um, free, self._finest)
            steps_um.append(found.coefficients_um - start_um)
        self.gains = gains
        return float((steps_um[0] - steps_um[1]) @ shift_um / (2 * shift_um @ shift_um))

    @property
    def brightness(self) -> float:
        """The last frame's against the stack's, by the octaves that noise affects least."""
        return float(self.gains[self._coarse :].mean())

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.stacks[self._coarse])

    def _settle(
        self,
        octaves: Sequence[Floats],
        inside_um: Floats,
        sideways_um: Floats,
        prior: Prior,
        start_um: Floats,
        far: bool,
    ) -> Step | None:
        fine_step_um: Floats | None = None
        for look in range(_MAX_LOOKS):
            first = self._coarse if far else self._finest
            placed_um = self._place(inside_um, sideways_um, start_um)
            found = self._look(octaves, placed_um, start_um, prior, first)
            change_um = found.coefficients_um - start_um
            deeper = (
                math.sqrt(self.warp.band_shares @ change_um[self.warp.depths] ** 2) / _SETTLED_UM
            )
            aside_um = math.sqrt(change_um[SIDEWAYS] @ change_um[SIDEWAYS] / 2)
            quick_um = change_um[self.warp.quick]
            aside_um = math.hypot(aside_um, rms(quick_um)) if len(quick_um) else aside_um
            size = max(deeper, aside_um / (_SETTLED_GRAINS * found.grain_um))
            shifts = math.hypot(*change_um[SHIFTS]) > _SHIFTED_GRAINS * found.grain_um
            unfinished = self.whole_shifts and shifts and look < _MAX_LOOKS - 2
            hopeless = found.significance < _LEAST_SIGNIFICANCE / 3 and (look or not far)
            if hopeless or not math.isfinite(size):
                return None
            if self._step_gain and fine_step_um is not None and first == self._finest:
                self._step_gain.note(
                    fine_step_um, change_um[self.warp.depths], self.warp.band_shares
                )
            fine_step_um = change_um[self.warp.depths] if first == self._finest else None
            most = _precise_share(found) if look == 0 else 2 if look == _MAX_LOOKS - 1 else 1
            if first == self._finest and size < most and not unfinished:
                return found if self._is_match(found) else None
            start_um, far = found.coefficients_um, bool(size > 2.5) and look < _MAX_LOOKS - 3
        return None

    def _accept(self, found: Step, inside_um: Floats, sideways_um: Floats) -> Match:
        if found.lost.mean() <= _MAY_BE_LOST * (len(found.lost) > BANDS):
            self.noise.note(found.slopes, found.noises, found.overlap, found.strength)
            self._try_finest()
        placed_um = self._place(inside_um, sideways_um, found.coefficients_um)
        return Match(found, placed_um, frame_rows(self._grid, placed_um[:, Y]))

    def _try_finest(self) -> None:
        """The finest octave is half of the work, so it is dropped if it has little to say."""
        shares, noise = self._shares_of_finest, self.noise
        if self._coarse and len(shares) < _TRIAL_FRAMES:
            information = self.products[..., BY_DEPTH, BY_DEPTH].sum(axis=1)
            information *= noise.slopes**2 / noise.noises
            shares.append(information[0] / information.sum())
            self._finest = int(len(shares) == _TRIAL_FRAMES and np.median(shares) < _WORTH_THE_WORK)

    def _is_match(self, found: Step) -> bool:
        strong = found.strength > _WEAKEST_MATCH * self.noise.strength
        if not strong and found.significance > 3 * _LEAST_SIGNIFICANCE:
            self.noise.strength *= 0.8  # no wrong plane matches so clearly: the light has dimmed
        return strong and found.significance > _LEAST_SIGNIFICANCE

    def _place(self, inside_um: Floats, sideways_um: Floats, coefficients_um: Floats) -> Floats:
        sideways_um = sideways_um + self.warp.sideways_um(coefficients_um)
        placed_um = placement_um(self._grid, inside_um, sideways_um)
        placed_um[:, INSIDE] -= self.warp.depth_um(coefficients_um)
        return placed_um

    def _look(
        self, octaves: Sequence[Floats], placed_um: Floats, at_um: Floats, prior: Prior, first: int
    ) -> Step:
        self.products = products = np.zeros(self.products.shape)
        uneven_um = self.warp.on_columns @ at_um[UNEVEN]
        for octave in range(first, len(octaves)):
            tiler, stack = self.tilers[octave], self.stacks[octave]
            tiler.align(octaves[octave], placed_um, tiler.every)
            self.gains[octave] = tiler.compare(stack, uneven_um, products[octave])
        noise = self.noise
        if self._step_gain:
            noise = noise.with_slopes(self._step_gain.share)
        return step(products, self.gains, at_um, prior, self.warp, noise)

    def _locate(
        self, octaves: Sequence[Floats], inside_um: Floats, sideways_um: Floats, prior: Prior
    ) -> Floats | None:
        tiler = self.tilers[self._coarse]
        tiler.align(octaves[self._coarse], self._place(inside_um, sideways_um, prior.mean_um))
        if (found := self.locator.locate(tiler.image, tiler.inside_um)) is None:
            return None
        start_um = prior.mean_um.copy()
        start_um[self.warp.depths] += np.repeat(found[0], self._grid.bands // len(found[0]))
        start_um[SHIFTS] += found[1]
        return start_um
