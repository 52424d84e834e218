"""Measures a pan from the images: probes of sines, and the fit of how frames moved with them."""

from collections.abc import Sequence

import numpy as np
from attrs import evolve, frozen

from stillplane_control.arrays import Floats
from stillplane_control.compensation.outcome import PanResponse
from stillplane_control.compensation.steering.drive import answer_um
from stillplane_control.devices import PanPath

_CYCLES = np.array([[3, 5, 7, 9], [4, 6, 8, 10]])  # in a probe; x and y take turns at each row
_POINTS = 750
_FADE = 0.1  # of a probe, at each end
_DELAYS_S = np.arange(-0.02, 0.15, 0.001)
_NATURALS_RAD_PER_S = (450.0, 150.0, 80.0, 50.0)  # the quickest first
_CLEARLY_BETTER = 16.0  # chi-squared: to invert a lag that is not there would amplify noise
_SIGNIFICANT = 6.0  # standard errors; the best of all delays reaches about 4 by chance
_LEAST_SHARE = 0.15  # of the stronger direction: a weaker one is crosstalk, or an error of reading
_KEPT = 0.7  # of the last frame's miss: unforeseen motion is smooth, and reading errors are not
_FINEST_UM = 0.02  # no reading is better, however steady it looks
_OUTLIER = 3.0  # standard deviations, beyond which a frame counts less


def probe(start_s: float, length_s: float, size_um: float, turn: int) -> PanPath:
    """From zero and back to it, at most `size_um` far. No two turns are alike, as breaths are."""
    done, cycles = np.linspace(0, 1, _POINTS), np.roll(_CYCLES, turn, axis=0)[..., None]
    phases = 2 * np.pi * (cycles * done + np.random.default_rng(turn).random(cycles.shape))
    fade = np.sin(np.pi / 2 * np.minimum(np.minimum(done, 1 - done) / _FADE, 1)) ** 2
    waves = fade * np.sum(np.sin(phases) / np.sqrt(cycles), axis=1)
    x_um, y_um = size_um * (waves / np.abs(waves).max(axis=1, keepdims=True))
    return PanPath(start_s + length_s * done, x_um, y_um)


@frozen(eq=False)
class ShiftObservation:
    """One frame: its slots' times, the mean shift that no rhythm foresaw, and what else may."""

    times_s: Floats
    shift_um: Floats
    features: Floats


@frozen(eq=False)
class Probing:
    """Frames in a row, and what the pan was told meanwhile."""

    path: PanPath
    observations: Sequence[ShiftObservation]

    def turned_um(self, natural_rad_per_s: float) -> Floats:
        """The mirrors' mean place, by delay, frame and axis."""
        path, lag = self.path, PanResponse(np.eye(2), 0.0, natural_rad_per_s).lag
        at_s = np.array([each.times_s for each in self.observations]) - _DELAYS_S[:, None, None]
        tick_s = float(path.times_s[1] - path.times_s[0])
        answers_um = (answer_um(lag, each, tick_s) for each in (path.x_um, path.y_um))
        return np.stack([np.interp(at_s, path.times_s, e).mean(axis=2) for e in answers_um], 2)


def fit_response(probings: Sequence[Probing]) -> PanResponse | None:
    """Least squares for the matrix, over a grid of delays and lags. None if nothing moved."""
    frames = [each.observations for each in probings]
    seen_um = _whitened([np.array([each.shift_um for each in some]) for some in frames])
    features = _whitened([np.array([each.features for each in some]) for some in frames])
    designs = [_whitened([each.turned_um(n) for each in probings]) for n in _NATURALS_RAD_PER_S]
    first = _fit(designs[0], features, seen_um, _NATURALS_RAD_PER_S[0])
    misses = np.sum(first.left_um @ np.linalg.inv(first.noise_um2) * first.left_um, axis=1)
    roots = 1 / np.sqrt(1 + misses / _OUTLIER**2)[:, None]
    best, *slower = (
        _fit(design * roots, features * roots, seen_um * roots, natural)
        for design, natural in zip(designs, _NATURALS_RAD_PER_S, strict=True)
    )
    for each in slower:
        best = each if each.misfit < best.misfit - _CLEARLY_BETTER else best
    return _significant_part(best)


@frozen(eq=False)
class _DelayFit:
    response: PanResponse
    misfit: float
    left_um: Floats
    noise_um2: Floats
    covariance_per_um2: Floats


def _fit(design: Floats, features: Floats, seen_um: Floats, natural_rad_per_s: float) -> _DelayFit:
    """At the likeliest delay. Noise is a matrix, as a vessel is read best across itself."""
    directions, sizes, _ = np.linalg.svd(features, full_matrices=False)
    others = directions[:, sizes > 1e-3 * sizes[0]]
    seen_um, design = (each - others @ (others.T @ each) for each in (seen_um, design))
    freedom = len(seen_um) - others.shape[1] - 2
    covariances = np.linalg.inv(design.mT @ design + 1e-9 * np.eye(2))
    factors = covariances @ design.mT @ seen_um
    left_um = seen_um - design @ factors
    noises_um2 = left_um.mT @ left_um / freedom + _FINEST_UM**2 * np.eye(2)
    misfits = freedom * np.log(np.linalg.det(noises_um2))
    at = int(misfits.argmin())
    # The specimen seems to move against the field.
    response = PanResponse(-factors[at].T, float(_DELAYS_S[at]), natural_rad_per_s)
    return _DelayFit(response, float(misfits[at]), left_um[at], noises_um2[at], covariances[at])


def _significant_part(fit: _DelayFit) -> PanResponse | None:
    seen, gains, sent = np.linalg.svd(fit.response.matrix)
    # Any one of the frame's directions may show that a command moves the field.
    moved = seen * gains
    evidence = np.diag(moved.T @ np.linalg.inv(fit.noise_um2) @ moved)
    evidence = np.sqrt(evidence / np.diag(sent @ fit.covariance_per_um2 @ sent.T))
    kept = (evidence > _SIGNIFICANT) & (gains > _LEAST_SHARE * gains[0])
    return evolve(fit.response, matrix=moved * kept @ sent) if kept.any() else None


def _whitened(runs: Sequence[Floats]) -> Floats:
    """Frames are the last axis but one."""
    return np.concatenate([each[..., 1:, :] - _KEPT * each[..., :-1, :] for each in runs], axis=-2)
