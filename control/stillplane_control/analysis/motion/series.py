"""A specimen's pose over time: a mean, rhythms, and whatever follows no rhythm.

A pose is a few channels in µm. The first is always depth, and the second a sideways shift.
"""

import numpy as np
from attrs import evolve, frozen
from numpy.polynomial import legendre

from stillplane_control.analysis.motion.gasps import Gasps
from stillplane_control.analysis.motion.physiology import Physiology
from stillplane_control.arrays import Bools, Complexes, Floats, Ints
from stillplane_control.maths.spline import Spline

DEPTH = 0
_MODULATION_TERMS = 4
CHUNK = 20_000
"""Times handled at once, which bounds memory on long recordings."""


@frozen(eq=False)
class Motion:
    """A Fourier series in as many dimensions as there are rhythms, and perhaps a spline and gasps.

    Row `i` of `terms` says how many turns of each rhythm make term `i`. `amplitudes_um` has a row
    per term and a column per channel; `active` marks those that the data support.

    A rhythm whose rate changed while it was watched, `reach_s` either side of the epoch, has a row
    of `modulation` other than zero: a polynomial in radians that is added to its phase.
    """

    mean_um: Floats
    epoch_s: float
    frequencies_hz: Floats
    terms: Ints
    amplitudes_um: Complexes
    active: Bools
    modulation: Floats
    reach_s: float
    aperiodic: Spline | None = None
    gasps: Gasps | None = None
    physiology: Physiology = Physiology()

    @classmethod
    def still(cls, mean_um: Floats, times_s: Floats) -> "Motion":
        """No motion, watched over these times."""
        reach_s = float(np.ptp(times_s)) / 2
        epoch_s = float(times_s.min()) + reach_s
        none = np.zeros((0, len(mean_um)))
        terms, modulation = np.zeros((0, 0), int), np.zeros((0, _MODULATION_TERMS))
        return cls(mean_um, epoch_s, np.zeros(0), terms, none + 0j, none > 0, modulation, reach_s)

    @property
    def term_hz(self) -> Floats:
        return np.asarray(self.terms @ self.frequencies_hz)

    @property
    def length_s(self) -> float:
        """For how long it was watched."""
        return 2 * self.reach_s

    @property
    def orders(self) -> Ints:
        """Of each term: 1 for a fundamental."""
        return np.asarray(np.abs(self.terms).sum(axis=1))

    @property
    def pure(self) -> Bools:
        """The terms that are harmonics of one rhythm, and no beats between two."""
        return np.asarray(np.count_nonzero(self.terms, axis=1) == 1)

    @property
    def top_harmonics(self) -> Ints:
        """The highest of each rhythm."""
        return np.asarray(self.terms[self.pure].max(axis=0, initial=0))

    @property
    def axes(self) -> Ints:
        """The term that is each rhythm's fundamental."""
        return np.eye(len(self.frequencies_hz), dtype=int)

    @property
    def modulated(self) -> Bools:
        return np.asarray(self.modulation.any(axis=1))

    @property
    def hearts(self) -> Bools:
        """The rhythms that are too quick for a breath."""
        return np.asarray(self.frequencies_hz > self.physiology.heart_from_hz)

    @property
    def beating(self) -> Bools:
        """The terms that owe nothing to a rhythm slower than a heart."""
        return np.asarray(~self.terms[:, ~self.hearts].any(axis=1))

    def watched_s(self) -> Floats:
        """Times spread evenly over the stretch that this motion was learned from."""
        return self.epoch_s + self.reach_s * np.linspace(-1, 1, 3989)

    def modulation_basis(self, times_s: Floats) -> Floats:
        """Legendre polynomials from degree 2, which go straight on beyond the time watched."""
        place = (times_s - self.epoch_s)[:, None] / self.reach_s
        inside, degrees = np.clip(place, -1, 1), np.arange(2, _MODULATION_TERMS + 2)
        end_slopes = degrees * (degrees + 1) / 2 * np.sign(place) ** (degrees + 1)
        basis = legendre.legvander(inside[:, 0], _MODULATION_TERMS + 1)[:, 2:]
        return np.asarray(basis + end_slopes * (place - inside))

    def phases(self, times_s: Floats) -> Floats:
        """In radians, a row for each time and a column for each rhythm."""
        steady = 2 * np.pi * np.outer(times_s - self.epoch_s, self.frequencies_hz)
        if not self.modulation.any():
            return steady
        return steady + self.modulation_basis(times_s) @ self.modulation.T

    def phasors(self, times_s: Floats) -> Complexes:
        return unit_phasors(self.phases(times_s) @ self.terms.T.astype(float))

    def at(self, times_s: Floats) -> Floats:
        """The pose at times of any shape, with channels on a new last axis."""
        flat_s = np.ravel(times_s)
        pose_um = np.empty((len(flat_s), len(self.mean_um)))
        for first in range(0, len(flat_s), CHUNK):
            some_s = flat_s[first : first + CHUNK]
            pose_um[first : first + CHUNK] = (self.phasors(some_s) @ self.amplitudes_um).real
        if self.aperiodic is not None and len(flat_s):
            pose_um[:, : self.aperiodic.values.shape[1]] += self.aperiodic.at(flat_s)
        if gasps := self.gasps:
            pose_um[:, : len(gasps.per_um)] += np.outer(gasps.at(flat_s), gasps.per_um)
        return (pose_um + self.mean_um).reshape(*np.shape(times_s), len(self.mean_um))

    def rhythm_rms_um(self) -> Floats:
        """The size of each rhythm, over all channels."""
        power = np.sum(np.abs(self.amplitudes_um) ** 2, axis=1) / 2
        return np.asarray(np.sqrt(power @ (self.terms != 0)))

    def with_rhythm(self, frequency_hz: float, channel: int, harmonics: int = 1) -> "Motion":
        """Add a rhythm, with its first harmonics in one channel."""
        terms = np.column_stack([self.terms, np.zeros(len(self.terms), int)])
        rates_hz = np.append(self.frequencies_hz, frequency_hz)
        wider = evolve(self, frequencies_hz=rates_hz, terms=terms)
        wider = evolve(wider, modulation=np.pad(self.modulation, ((0, 1), (0, 0))))
        for order in range(1, harmonics + 1):
            wider = wider.with_term(order * wider.axes[-1], channel)
        return wider

    def with_term(self, term: Ints, channel: int) -> "Motion":
        """Let a term into a channel, starting from zero."""
        terms, amplitudes_um, active = self.terms, self.amplitudes_um, self.active.copy()
        if not (terms == term).all(axis=1).any():
            terms = np.vstack([terms, term])
            amplitudes_um = np.pad(amplitudes_um, ((0, 1), (0, 0)))
            active = np.pad(active, ((0, 1), (0, 0)))
        active[(terms == term).all(axis=1), channel] = True
        return evolve(self, terms=terms, amplitudes_um=amplitudes_um, active=active)

    def knowing(self, physiology: Physiology) -> "Motion":
        """Go by what is known, and add its rhythms, each with its fundamental in depth."""
        motion = evolve(self, physiology=evolve(physiology, rates_hz=()))
        for frequency_hz in physiology.rates_hz:
            motion = motion.with_rhythm(frequency_hz, DEPTH)
        return motion

    def with_modulation(self, modulated: Bools) -> "Motion":
        """Let these rhythms change their rate, and hold the others steady."""
        free = np.where(self.modulation == 0, 1e-9, self.modulation)
        return evolve(self, modulation=free * modulated[:, None])

    def keeping(self, active: Bools) -> "Motion":
        """Drop all other terms, and the rhythms left with none.

        A rhythm of which only every n-th harmonic is left is one n times as fast.
        """
        terms = active.any(axis=1)
        rhythms = self.terms[terms].any(axis=0)
        common = np.gcd.reduce(self.terms[terms][:, rhythms], axis=0)
        return evolve(
            self,
            frequencies_hz=self.frequencies_hz[rhythms] * common,
            terms=self.terms[terms][:, rhythms] // common,
            amplitudes_um=(self.amplitudes_um * active)[terms],
            active=active[terms],
            modulation=self.modulation[rhythms] * common[:, None],
        )

    def only(self, terms: Bools) -> "Motion":
        """The same for whole terms, in all their channels."""
        return self.keeping(self.active & terms[:, None])

    def heartbeat(self) -> "Motion":
        """The mean pose and the heart's rhythm, with no breath of any kind."""
        return evolve(self.only(self.beating), aperiodic=None, gasps=None)

    def widened(self, channels: int) -> "Motion":
        """The same with more channels, which stay at zero."""
        more = (0, channels - len(self.mean_um))
        amplitudes_um = np.pad(self.amplitudes_um, ((0, 0), more))
        active = np.pad(self.active, ((0, 0), more))
        mean_um = np.pad(self.mean_um, more)
        return evolve(self, mean_um=mean_um, amplitudes_um=amplitudes_um, active=active)

    def through(self, other: "Motion") -> "Motion":
        """The same rhythms, with a spline that makes up the course of a motion that wanders."""
        assert other.aperiodic is not None
        knots_s, curves = other.aperiodic.knots_s, other.aperiodic.values.shape[1]
        theirs_um, ours_um = (evolve(each, aperiodic=None).at(knots_s) for each in (other, self))
        change_um = theirs_um - ours_um
        values = other.aperiodic.values + change_um[:, :curves]
        return evolve(self, aperiodic=evolve(other.aperiodic, values=values))

    def moved(self, channel: int, by_um: float) -> "Motion":
        return evolve(self, mean_um=self.mean_um + by_um * np.eye(len(self.mean_um))[channel])

    def delayed(self, by_s: float) -> "Motion":
        aperiodic = self.aperiodic and evolve(self.aperiodic, start_s=self.aperiodic.start_s + by_s)
        gasps = self.gasps and evolve(self.gasps, times_s=self.gasps.times_s + by_s)
        return evolve(self, epoch_s=self.epoch_s + by_s, aperiodic=aperiodic, gasps=gasps)

    def turned(self, phases: Floats) -> "Motion":
        """Advance each rhythm by an angle in radians."""
        turns = np.exp(1j * (self.terms @ phases))
        return evolve(self, amplitudes_um=self.amplitudes_um * turns[:, None])


def rms_um(amplitudes_um: Complexes) -> float:
    """The RMS of the waves that have these amplitudes."""
    return float(np.linalg.norm(amplitudes_um)) / 2**0.5


def unit_phasors(angles: Floats) -> Complexes:
    """`exp(i * angles)`, to 1e-7: single precision is vectorised and ten times as fast."""
    wrapped = (angles - 2 * np.pi * np.rint(angles / (2 * np.pi))).astype(np.float32)
    phasors = np.empty(angles.shape, complex)
    phasors.real, phasors.imag = np.cos(wrapped), np.sin(wrapped)
    return phasors
