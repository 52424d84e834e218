"""Fits a motion of few unknowns to strips: one steady rhythm, a sensor's waveform, or none."""

from collections.abc import Callable

import numpy as np
from attrs import evolve, frozen
from numpy.polynomial import legendre

from stillplane_control.analysis.motion.series import unit_phasors
from stillplane_control.arrays import Floats
from stillplane_control.devices import SensorTrace

PAIR_UM = 2.5
"""How far apart in depth two strips may lie that look alike."""

_PAIR_SHARE = 0.3  # of an independent observation: a strip is in several pairs
_STEPS = 6
_TOP_HZ, _MOST_HARMONICS = 10.0, 16
_SIZE_UM, _KNEE_HZ = 25.0, 2.5  # a breath's harmonics, which fall off as an inhalation takes 0.2 s
_TURNS_RAD = np.array([1.0, 0.3, 0.15, 0.1, 0.1])  # that one step may add to a phase polynomial
_DRIFT_UM = 3.0  # over half the sweep
_LAGS_S = np.array([0.02, 0.06, -0.02, -0.08, -0.16])  # a pad is late, and sideways motion later
_SMOOTHED_S = 0.02
_GAIN_DEGREE = 6


@frozen(eq=False)
class Equations:
    """Between the two `pair_times_s` of each pair, the tissue sank by `moved_um`.

    Between neighbouring columns of `edge_times_s` it sank by `rises_um`, on average over frames.
    """

    pair_times_s: Floats
    moved_um: Floats
    edge_times_s: Floats
    rises_um: Floats
    rise_weights: Floats

    def place(self, times_s: Floats) -> Floats:
        """From -1 at the start of the sweep to 1 at its end."""
        first_s, last_s = self.edge_times_s[0, 0], self.edge_times_s[-1, -1]
        return np.asarray((2 * times_s - first_s - last_s) / (last_s - first_s))


@frozen(eq=False)
class StripFit:
    """The depth is `basis(times) @ values_um`. `cost` is minus the log of its evidence."""

    basis: Callable[[Floats], Floats]
    spreads_um: Floats
    values_um: Floats
    covariance: Floats
    left_um: Floats
    cost: float
    rate_hz: float | None = None

    def depth_um(self, times_s: Floats) -> Floats:
        return np.asarray(self.basis(times_s) @ self.values_um)

    def error_um(self, times_s: Floats) -> float:
        """The RMS uncertainty of the depth about its mean."""
        rows = self.basis(times_s.ravel())
        rows -= rows.mean(axis=0)
        return float(np.sqrt(np.mean(np.sum(rows @ self.covariance * rows, axis=1))))


def fit_still(equations: Equations) -> StripFit:
    """Tissue that only drifts."""
    return _fit(equations, lambda times_s: equations.place(times_s)[..., None], np.r_[_DRIFT_UM])


def fit_rhythm(equations: Equations, rate_hz: float, share: float = 1.0) -> StripFit:
    """Harmonics of a rate near this one, with about this share of a usual breath's size."""
    orders = np.arange(1, np.clip(int(_TOP_HZ / rate_hz), 2, _MOST_HARMONICS) + 1)
    sizes_um = share * _SIZE_UM / (1 + (orders * rate_hz / _KNEE_HZ) ** 2)
    spreads_um = np.r_[sizes_um, sizes_um, _DRIFT_UM]

    def basis(turns: Floats, by_turn: Floats | None = None) -> Callable[[Floats], Floats]:
        def at(times_s: Floats) -> Floats:
            polynomials = legendre.legvander(equations.place(times_s), len(turns))[..., 1:]
            phases = 2 * np.pi * rate_hz * times_s + polynomials @ turns
            waves = unit_phasors(phases[..., None] * orders)
            columns = [waves.real, waves.imag, polynomials[..., :1]]
            if by_turn is not None:
                columns.append(polynomials * (waves @ by_turn).real[..., None])
            return np.concatenate(columns, axis=-1)

        return at

    turns = 0 * _TURNS_RAD
    fitted = _fit(equations, basis(turns), spreads_um, steps=2)
    for _ in range(_STEPS):
        cosines_um, sines_um = fitted.values_um[: 2 * len(orders)].reshape(2, -1)
        turning = basis(turns, orders * (sines_um + 1j * cosines_um))
        fitted = _fit(equations, turning, np.r_[spreads_um, _TURNS_RAD], fitted.left_um, 1)
        turns = turns + fitted.values_um[-len(turns) :]
    # A harmonic that no pair shows is about as large as those beside it.
    squares_um2 = (fitted.values_um**2 + fitted.covariance.diagonal())[: 2 * len(orders)]
    beside_um2 = np.convolve(squares_um2.reshape(2, -1).mean(axis=0), [0.5, 0, 0.5])[2:-1]
    sizes_um[1:] = np.minimum(sizes_um[1:], np.sqrt(beside_um2))
    spreads_um = np.r_[sizes_um, sizes_um, _DRIFT_UM]
    return evolve(_fit(equations, basis(turns), spreads_um, fitted.left_um, 2), rate_hz=rate_hz)


def fit_sensed(equations: Equations, sensed: SensorTrace, delay_s: float) -> StripFit:
    """A cubic in a sensor's level, with a lag and a gain that drifts."""
    low, high = np.percentile(sensed.levels, [2, 98])
    levels = (sensed.levels - np.median(sensed.levels)) / (high - low + 1e-30)
    integral = np.cumsum(levels * np.diff(sensed.times_s, prepend=sensed.times_s[0]))

    def basis(times_s: Floats) -> Floats:
        at_s = times_s[..., None] - delay_s + _LAGS_S
        early, late = (np.interp(at_s + e * _SMOOTHED_S, sensed.times_s, integral) for e in (-1, 1))
        taps = (late - early) / (2 * _SMOOTHED_S)
        level, slow = taps[..., :1], legendre.legvander(equations.place(times_s), _GAIN_DEGREE)
        columns = taps, level**2, level**3, level * slow[..., 1:], slow[..., 1:2]
        return np.concatenate(columns, axis=-1)

    spreads_um = np.r_[[4 * _SIZE_UM] * (len(_LAGS_S) + 2), [_DRIFT_UM] * (_GAIN_DEGREE + 1)]
    return _fit(equations, basis, spreads_um)


def pair_costs(left_um: Floats) -> Floats:
    """Heavy tails, since strips may look alike by chance."""
    return np.asarray(_PAIR_SHARE * np.log1p((left_um / PAIR_UM) ** 2))


def pair_weights(left_um: Floats) -> Floats:
    """The weights that minimise `pair_costs`."""
    return np.asarray(2 * _PAIR_SHARE / (PAIR_UM**2 + left_um**2))


def _fit(
    equations: Equations,
    basis: Callable[[Floats], Floats],
    spreads_um: Floats,
    left_um: Floats | None = None,
    steps: int = _STEPS,
) -> StripFit:
    first, second = basis(equations.pair_times_s)
    pairs, rises = first - second, np.diff(basis(equations.edge_times_s).mean(axis=0), axis=0)
    # Tissue may lie aslant as a whole, which is no motion.
    weights = equations.rise_weights
    both = np.column_stack([rises, equations.rises_um])
    both -= weights @ both / (weights.sum() + 1e-30)
    rises, rises_um = both[:, :-1], both[:, -1]
    known = rises.T * weights @ rises + np.diag(spreads_um**-2.0)
    left_um = np.full(len(pairs), 2 * PAIR_UM) if left_um is None else left_um
    for _ in range(steps):
        weighted = pairs.T * pair_weights(left_um)
        covariance = np.linalg.inv(weighted @ pairs + known)
        values_um = covariance @ (weighted @ equations.moved_um + rises.T @ (weights * rises_um))
        left_um = equations.moved_um - pairs @ values_um
    squares = weights @ (rises_um - rises @ values_um) ** 2 + np.sum((values_um / spreads_um) ** 2)
    freedom = 2 * np.log(spreads_um).sum() - np.linalg.slogdet(covariance)[1]
    cost = float(pair_costs(left_um).sum() + (squares + freedom) / 2)
    return StripFit(basis, spreads_um, values_um, covariance, left_um, cost)
