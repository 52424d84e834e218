"""A first guess at the motion from frames so slow that a breath passes within each."""

import itertools
import math
from operator import attrgetter

import numpy as np
from attrs import evolve

from stillplane_control.analysis.learning.tissue.guess import Guess
from stillplane_control.analysis.learning.tissue.guess_rhythm import peak_rates_hz
from stillplane_control.analysis.learning.tissue.strip_fit import (
    PAIR_UM,
    Equations,
    StripFit,
    fit_rhythm,
    fit_sensed,
    fit_still,
    pair_costs,
    pair_weights,
)
from stillplane_control.analysis.learning.tissue.strips import StripPairs, Strips
from stillplane_control.analysis.motion.delay import DELAY_RANGE_S, DELAY_STEP_S
from stillplane_control.analysis.motion.physiology import (
    FASTEST_HEART_HZ,
    WHOLE_FRAMES_S,
    Physiology,
)
from stillplane_control.analysis.motion.series import DEPTH, Motion
from stillplane_control.analysis.registration.binned import BinnedSweep
from stillplane_control.analysis.tissue.model import CHANNELS, sideways_um
from stillplane_control.arrays import Floats, rms
from stillplane_control.errors import AnalysisError
from stillplane_control.maths.spline import Spline

_MIN_PAIRS = 200
_MOST_ROUNDS, _SETTLED_UM, _RATES_KEPT = 5, 0.3, 3
_IN_STEP_SHARES = (1.0, 0.12)  # a shallow breath could not outweigh the freedom of a deep one
_COST = attrgetter("cost")
_KNOT_S = 0.016
_FASTEST_BREATH_HZ = 4.2
_SLOPES_ALIKE = 1.5  # a structure runs through several rows, so their slopes err together
_ALL_FRAMES_ALIKE = 2.0  # one draw of the slopes' error spoils every frame, so two sigmas count
_SLOPE_SCALE_ERROR = 0.15  # of a whole breath that slopes alone gave: 0.08 to 0.18 on the twin
_BY_PAIRS_UM = 0.5  # pairs leave a fifth of this
_EXPLAINED = 0.75  # of the likest pairs


def guess_slow(binned: BinnedSweep, known: Physiology, delay_s: float | None) -> Guess | None:
    """None if neither a steady rhythm nor a sensor explains the strips that look alike."""
    strips = Strips(binned)
    pairs, edges_s = strips.pairs(), strips.edge_times_s
    if len(pairs.alike) < _MIN_PAIRS:
        raise AnalysisError(
            "No reference stack can be built: hardly any two lines show the same tissue. It is "
            "too dark or too plain; use more light, or a plane with more structure around it."
        )
    none = np.zeros(edges_s.shape[1] - 1)
    found_s = _delay_s(binned, pairs, 0.0) if delay_s is None else delay_s
    equations = Equations(pairs.times_s, _moved_um(binned, pairs, found_s), edges_s, none, none)
    shown_hz = _shown_hz(equations, known)
    in_step_hz = np.arange(1, _FASTEST_BREATH_HZ * binned.period_s) / binned.period_s
    in_step = list(itertools.product(filter(known.allows, in_step_hz), _IN_STEP_SHARES))
    some_s = edges_s[:, ::4]
    depths_um: Floats = 0 * some_s
    for done in range(_MOST_ROUNDS):
        fits = sorted((fit_rhythm(equations, hz) for hz in shown_hz), key=_COST)[:_RATES_KEPT]
        shown_hz = [each.rate_hz for each in fits if each.rate_hz]
        # No pair shows the multiples of the frame rate, so they wait for the first slopes.
        fits += [fit_rhythm(equations, *each) for each in in_step if done]
        fits += [fit_sensed(equations, binned.sensed, found_s)] if binned.sensed else []
        best = min([fit_still(equations), *fits], key=_COST)
        if delay_s is None:
            found_s = _delay_s(binned, pairs, equations.moved_um - best.left_um)
        motion = _motion(binned, pairs, best)
        before_um, depths_um = depths_um, best.depth_um(some_s)
        if done and np.std(depths_um - before_um) < _SETTLED_UM:
            break
        equations = evolve(equations, moved_um=_moved_um(binned, pairs, found_s))
        equations = _with_slopes(equations, binned, strips, motion, found_s)
    likest = pairs.alike > np.median(pairs.alike)
    if np.mean(np.abs(best.left_um[likest]) < 2 * PAIR_UM) < _EXPLAINED:
        return None
    error_um = _error_um(best, some_s, binned.period_s)
    return Guess(motion, found_s, True, error_um, keeps_time=best.rate_hz is not None)


def _error_um(fitted: StripFit, times_s: Floats, period_s: float) -> float:
    """From 5 frames a second on only faint harmonics keep step, and slopes hardly count."""
    error_um = fitted.error_um(times_s)
    if period_s < WHOLE_FRAMES_S:
        return error_um
    cycles = (fitted.rate_hz or 0.0) * period_s
    in_step = cycles > 0.5 and abs(cycles - round(cycles)) * len(times_s) < 1
    by_slopes_um = fitted.depth_um(times_s).std() if in_step and error_um > _BY_PAIRS_UM else 0.0
    return math.hypot(_ALL_FRAMES_ALIKE * error_um, _SLOPE_SCALE_ERROR * by_slopes_um)


def _shown_hz(equations: Equations, known: Physiology) -> list[float]:
    """The rates that are worth a fit, by the pairs' spectrum or a trigger's pulses."""
    peaks_hz = peak_rates_hz(equations.pair_times_s, equations.moved_um, FASTEST_HEART_HZ)
    return [*known.rates_hz, *(hz for hz in peaks_hz if known.allows(hz))]


def _moved_um(binned: BinnedSweep, pairs: StripPairs, delay_s: float) -> Floats:
    assert binned.focus is not None
    first_um, second_um = binned.focus.measured_at(pairs.times_s - delay_s)
    return np.asarray(first_um - second_um)


def _delay_s(binned: BinnedSweep, pairs: StripPairs, sank_um: Floats | float) -> float:
    """The one at which the focus moved most nearly as far as the tissue sank."""

    def cost(delay_s: float) -> float:
        return float(pair_costs(_moved_um(binned, pairs, delay_s) - sank_um).sum())

    rough_s = min(np.arange(*DELAY_RANGE_S, DELAY_STEP_S), key=cost)
    return float(min(rough_s + DELAY_STEP_S * np.linspace(-1, 1, 21), key=cost))


def _motion(binned: BinnedSweep, pairs: StripPairs, fitted: StripFit) -> Motion:
    """With the sideways motion that the same terms make of the pairs' shifts."""
    first, second = fitted.basis(pairs.times_s)
    weighted = (first - second).T * pair_weights(fitted.left_um)
    normal = weighted @ (first - second) + np.diag((fitted.spreads_um / 4) ** -2.0)
    values_um = np.column_stack(
        [fitted.values_um, np.linalg.solve(normal, weighted @ pairs.shifts_um)]
    )
    spline = Spline.flat(binned.row_times_s, _KNOT_S, 3)
    poses_um = fitted.basis(spline.knots_s) @ values_um
    still = Motion.still(np.zeros(CHANNELS), binned.start_s)
    return evolve(still, aperiodic=evolve(spline, values=poses_um - poses_um.mean(axis=0)))


def _with_slopes(
    equations: Equations, binned: BinnedSweep, strips: Strips, motion: Motion, delay_s: float
) -> Equations:
    """Where the stack that a motion gives runs deeper, the tissue sank by that much more."""
    poses_um = motion.at(binned.row_times_s)
    inside_um = binned.row_focus_um(delay_s) - poses_um[..., DEPTH]
    aside_um = np.array([sideways_um(binned.grid, each) for each in poses_um])
    slopes_um = strips.slopes_um(inside_um, aside_um)
    rises_um = np.diff(motion.at(equations.edge_times_s)[..., DEPTH].mean(axis=0))
    seen = np.isfinite(slopes_um)
    changes_um = slopes_um[seen][2:] - slopes_um[seen][:-2]
    noise_um = _SLOPES_ALIKE * rms(changes_um) / np.sqrt(2) if len(changes_um) else np.inf
    rises_um += np.nan_to_num(slopes_um)
    return evolve(equations, rises_um=rises_um, rise_weights=seen / (noise_um**2 + 1e-4))
