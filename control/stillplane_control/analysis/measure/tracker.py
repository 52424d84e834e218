"""Reads a run of frames against the stack, expecting each where the last one was heading."""

from collections.abc import Sequence
from copy import copy

import numpy as np
from attrs import Factory, evolve, frozen

from stillplane_control.analysis.measure.readings import READING
from stillplane_control.analysis.measure.reference import ReferenceStack
from stillplane_control.analysis.measure.row_search import RowSearch
from stillplane_control.analysis.registration.alignment import INSIDE, X, Y
from stillplane_control.analysis.registration.binned import BANDS
from stillplane_control.analysis.registration.matcher import Match
from stillplane_control.analysis.registration.noise import NoiseModel, StepGain
from stillplane_control.analysis.registration.step import Prior
from stillplane_control.analysis.registration.tiles import (
    BY_GAIN,
    COLUMNS,
    CURVATURE,
    RESIDUAL,
    TERMS,
)
from stillplane_control.analysis.registration.warp import DEPTHS, SHIFTS, SIZE, UNEVEN
from stillplane_control.arrays import Bools, Floats

WHITE_NOISE = 2.5
"""The least that an octave's tiles can scatter, as `NoiseModel.noises` has it."""

_FIRST_SIGMA_UM = 3.0  # what the coarse search leaves
_LEAST_SIGMA_UM = 0.5  # even resting tissue moves this much with the heart
_SIGMA_KEPT = 0.7  # from frame to frame: a breath lasts for only a few
_COASTS_BANDS = 24.0  # the last speed fades over this many, as a breath turns in a few frames
_AGES = np.arange(2 * BANDS)[::-1]  # in bands
_LINE = np.column_stack([np.ones(2 * BANDS), -_AGES])
_LINE_PRIOR = np.diag([1e-9, 0.5**-2])  # a speed is up to about 0.5 µm a band
_BENDS_AWAY_UM = 0.2 + (_AGES / 16) ** 2  # how far a breath strays from a line
_NOTHING: tuple[Floats, Floats] = np.zeros(BANDS), np.full(BANDS, np.inf)
_LOOK_AGAIN_UM = 1.5  # RMS; a frame this far from where it was expected has not quite settled
_AMPLE_UM = 0.3  # bands that are more certain than this count alike
_HELD_UM = 0.01  # a spread this narrow fixes a coefficient
_SUSPECT = 0.3  # of the usual significance; such a frame is also sought elsewhere
_SUSPECT_IF_SPARSE = 0.6  # a full field has no second plane that matches as well
_RIVAL = 1.1  # two matches at one depth differ by less
_CONFIRMED = 0.6  # of what the better bands show
_KEPT = 0.7  # of a strain or a slant, for the next frame: they last as long as a breath
_SURPRISE_FRAMES = 20  # about one breath
_LEAST_SPREAD_UM = np.full(SIZE, 0.15)  # so that a long rest does not blind it to the next move
_LEAST_SPREAD_UM[SHIFTS] = 0.5


@frozen(eq=False)
class FrameStatistics:
    """What a movie's frames are usually like: their warp, how far it strays, and their noise."""

    warp_um: Floats
    spread_um: Floats
    blind: Bools
    """The coefficients that are held at zero."""
    noise: NoiseModel
    significance: float = 0.0
    matched_share: float = 0.0
    finest_share: float = 0.0
    """Of what the octaves say about depth."""
    strength: float = 0.0
    """The share of a plane's own pattern that a frame shows, whatever their brightness."""
    band_shares: Floats = Factory(lambda: np.full(BANDS, 1 / BANDS))
    """How much each band has to say. A fit need not wait for one that is empty to settle."""
    steady: Bools = Factory(lambda: np.zeros(SIZE, bool))
    """The coefficients that are held at their usual values."""
    step_gain: StepGain = Factory(StepGain)
    """In changed tissue, a plain step would stop part of the way from its first guess."""


@frozen(eq=False)
class Found:
    """A match from `inside_um`, and its tiles' sums. The first guess was `miss_um` off."""

    match: Match
    inside_um: Floats
    miss_um: float
    products: Floats
    brightness: float

    @property
    def significance(self) -> float:
        return self.match.step.significance

    @property
    def strength(self) -> float:
        return self.match.step.strength / (self.brightness + 1e-30)


class FrameFinder:
    """Depths within are in the reference's unit."""

    def __init__(self, reference: ReferenceStack, usual: FrameStatistics) -> None:
        self._reference, self._usual = reference, usual
        self.step_gain = copy(usual.step_gain)
        self.matcher = reference.matcher(evolve(usual.noise), self.step_gain)
        self.matcher.warp.band_shares[:] = usual.band_shares
        self._rows = reference.grid.rows
        self._no_shifts_um = np.zeros((len(self._rows), 4))
        bands_on = (self._rows + 0.5) * BANDS / len(self._rows) + 0.5
        self._coasted = _COASTS_BANDS * -np.expm1(-bands_on / _COASTS_BANDS)
        self._last = _NOTHING
        self._warp_um, self._surprise_um2 = usual.warp_um.copy(), usual.spread_um**2 / 4
        self._expected_um: Floats | None = None
        self._sigma_um = _FIRST_SIGMA_UM

    def read_all(self, images: Sequence[Floats]) -> np.ndarray:
        """A `READING` of each of these consecutive frames."""
        readings = np.full(len(images), np.nan, READING)
        for index, image in enumerate(images):
            if found := self._follow(self._reference.split(image)):
                self._note(found, readings[index])
                self._expect(found.match, readings[index])
            else:
                self._expected_um, self._last = None, _NOTHING
        return readings

    def find(self, split: Sequence[Floats]) -> Found | None:
        """Look for a frame at any depth and shift."""
        coarse, usual = self._reference.coarse, self._usual
        depth_um, shift_bins = self._reference.search.find(split[coarse])
        warp_um, spread_um = usual.warp_um.copy(), usual.spread_um.copy()
        warp_um[SHIFTS] = shift_bins * self._reference.stacks[coarse].bin_um
        spread_um[SHIFTS] += self._reference.stacks[coarse].bin_um
        prior = Prior(warp_um, spread_um, _FIRST_SIGMA_UM)
        level = self._match(split, depth_um + 0 * self._rows, prior)
        if not self._reference.by_rows or self._is_settled(level):
            return level
        swept = self._by_rows(self._reference.by_rows, split, prior)
        return swept if self._beats(swept, level) else level

    def _by_rows(self, search: RowSearch, split: Sequence[Floats], prior: Prior) -> Found | None:
        octave = max(self._reference.coarse - 1, 0)
        bin_um = self._reference.stacks[octave].bin_um
        path = search.path(split[octave], prior.mean_um[SHIFTS] / bin_um)
        rows = self._reference.grid.binned_by(bin_um)
        at_um = self._reference.grid.y_um
        inside_um, *aside = (np.interp(at_um, rows.y_um, each) for each in path.T)
        shifts_um = self._no_shifts_um.copy()
        shifts_um[:, :2] = bin_um * np.transpose(aside)
        # The path is by the tissue's rows, and a fit starts from the frame's.
        inside_um = np.interp(at_um, at_um + shifts_um[:, 1] + prior.mean_um[SHIFTS][1], inside_um)
        return self._match(split, inside_um, evolve(prior, sigma_um=_LOOK_AGAIN_UM), shifts_um)

    def _is_settled(self, found: Found | None) -> bool:
        return bool(found and found.miss_um < _LOOK_AGAIN_UM and not self._astray(found).any())

    def _astray(self, found: Found) -> Bools:
        """A slow frame's bands lie too far apart to vouch for each other."""
        if not self._reference.by_rows:
            return found.match.step.lost
        shown, promised = self._shown(found)
        shares = shown / (np.abs(promised) + 1e-30)
        return np.asarray(found.match.step.lost | (shares < _CONFIRMED * np.quantile(shares, 0.75)))

    def _shown(self, found: Found) -> tuple[Floats, Floats]:
        """By band, `shown` and `promised` as a `READING` has them."""
        sums = found.products[:, :, CURVATURE].reshape(-1, BANDS, COLUMNS, TERMS).sum(axis=2)
        weights = -self.matcher.noise.slopes / self.matcher.noise.noises
        promised = weights @ sums[..., BY_GAIN]
        return promised + weights @ sums[..., RESIDUAL], promised

    def _beats(self, rival: Found | None, found: Found | None) -> bool:
        if rival is None or found is None:
            return rival is not None
        if self._reference.by_rows:
            return bool(self._shown(rival)[0].sum() > self._shown(found)[0].sum())
        return rival.significance > _RIVAL * found.significance

    def _follow(self, split: Sequence[Floats]) -> Found | None:
        found = None
        if self._expected_um is not None:
            spread_um = np.sqrt(4 * self._surprise_um2 + _LEAST_SPREAD_UM**2)
            prior = Prior(self._warp_um, spread_um, self._sigma_um)
            found = self._match(split, self._expected_um, prior)
        suspect = _SUSPECT_IF_SPARSE if self._usual.blind.any() else _SUSPECT
        swept = self._reference.by_rows and not self._is_settled(found)
        if swept or found is None or found.significance < suspect * self._usual.significance:
            # A cell body looks much alike at two depths, and the wrong one would hold on.
            rival = self.find(split)
            if rival and self._beats(rival, found):
                self._sigma_um = _FIRST_SIGMA_UM
                return rival if swept else evolve(rival, miss_um=np.inf)
        if found:
            sigma_um2 = _SIGMA_KEPT * self._sigma_um**2 + (1 - _SIGMA_KEPT) * found.miss_um**2
            self._sigma_um = max(sigma_um2**0.5, _LEAST_SIGMA_UM)
        return found

    def _match(
        self, split: Sequence[Floats], inside_um: Floats, prior: Prior, aside: Floats | None = None
    ) -> Found | None:
        shifts_um = self._no_shifts_um if aside is None else aside
        matcher, noise = self.matcher, self.matcher.noise
        held = self._usual.blind | self._usual.steady
        prior = evolve(prior, spread_um=np.where(held, _HELD_UM, prior.spread_um))
        # In sparse tissue the fit takes up the scatter of the few tiles that show anything.
        noise.noises, noise.overlap = np.maximum(noise.noises, WHITE_NOISE), max(noise.overlap, 1)
        if not (match := matcher.match(split, inside_um, shifts_um, prior)):
            return None
        shares, says = matcher.warp.band_shares, 1 / (match.step.band_variances_um2 + _AMPLE_UM**2)
        shares += (1 - _KEPT) * (says / says.sum() - shares)
        miss_um = float(shares @ match.step.coefficients_um[DEPTHS] ** 2) ** 0.5
        if miss_um > _LOOK_AGAIN_UM or match.step.lost.any():
            inside_um = np.interp(self._rows, match.rows, match.placement_um[:, INSIDE])
            warp_um = match.step.coefficients_um.copy()
            warp_um[DEPTHS] = 0
            prior = Prior(warp_um, prior.spread_um, _LEAST_SIGMA_UM)
            match = matcher.match(split, inside_um, shifts_um, prior)
        if match is None:
            return None
        return Found(match, inside_um, miss_um, matcher.products, matcher.brightness)

    def _expect(self, match: Match, reading: np.void) -> None:
        """Extend a line through the last two frames' bands, of which the latest count most."""
        depths_um = np.concatenate([self._last[0], reading["depth_um"] / self._reference.unit_um])
        variances_um2 = np.concatenate([self._last[1], match.step.band_variances_um2])
        variances_um2[BANDS:][match.step.lost] = np.inf
        self._last = depths_um[BANDS:], variances_um2[BANDS:]
        weighted = _LINE.T / (variances_um2 + _BENDS_AWAY_UM**2)
        end_um, speed_um = np.linalg.solve(weighted @ _LINE + _LINE_PRIOR, weighted @ depths_um)
        self._expected_um = end_um + speed_um * self._coasted
        found_um, usual_um = match.step.coefficients_um, self._usual.warp_um
        surprise_um2 = (found_um - self._warp_um) ** 2
        self._surprise_um2 += (surprise_um2 - self._surprise_um2) / _SURPRISE_FRAMES
        self._warp_um = usual_um + _KEPT * (found_um - usual_um)
        self._warp_um[DEPTHS], self._warp_um[SHIFTS] = 0, found_um[SHIFTS]

    def _note(self, found: Found, reading: np.void) -> None:
        match, astray = found.match, self._astray(found)
        step, unit_um, bands = match.step, self._reference.unit_um, self.matcher.warp.band_rows
        reading["row"] = rows = np.interp(bands, self._rows, match.rows)
        inside = np.interp(rows, self._rows, found.inside_um)
        reading["depth_um"] = unit_um * (inside - step.bands_um)
        reading["variance_um2"] = np.where(astray, np.nan, unit_um**2 * step.band_variances_um2)
        for axis, column in enumerate((X, Y)):
            shifts_um = match.placement_um[:, column]
            reading["shift_um"][:, axis] = np.interp(bands, self._rows, shifts_um)
        best = int(step.band_variances_um2.argmin())
        shared_um2 = max(step.variances_um2[best] - step.band_variances_um2[best], 0)
        reading["shared_um2"] = unit_um**2 * shared_um2
        reading["miss_um"] = unit_um * found.miss_um
        reading["uneven_um"] = -unit_um * step.coefficients_um[UNEVEN]
        reading["strength"] = found.strength
        reading["shown"], reading["promised"] = self._shown(found)
