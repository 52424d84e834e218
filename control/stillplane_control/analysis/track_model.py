"""The model that method `track` learns."""

from functools import cached_property

import numpy as np
from attrs import evolve, frozen

from stillplane_control.analysis.motion.peaks import SAME_CYCLES
from stillplane_control.analysis.motion.series import DEPTH, Motion
from stillplane_control.analysis.registration.reading import Reader
from stillplane_control.analysis.tissue.model import TissueModel, X, Y
from stillplane_control.analysis.tissue.reader import TissueReader
from stillplane_control.analysis.vessel.geometry import RADIUS
from stillplane_control.analysis.vessel.model import VesselModel
from stillplane_control.analysis.vessel.reader import VesselReader
from stillplane_control.arrays import Floats, robust_sigma
from stillplane_control.maths.cylinder import Cylinders
from stillplane_control.settings import Target

_IRREGULAR_SHARE = 0.12
_ALIKE_SHARE = 0.05  # of a breath's RMS; the sweep's own errors stay below it
_FLATTEST = 0.1  # radii from the axis's height, within which a chord says nothing of depth
_AT_REST_UM = 1.0  # with no more rhythm than this, whatever comes next will have none


def chord_lever(target: Target) -> float:
    """How far a µm more of a vessel's radius puts its target from the plane with the same chord."""
    height = max(abs(1 - target.below_top), _FLATTEST)
    return 1 / height - height


@frozen(eq=False)
class TrackModel:
    """A `MotionModel`: what the specimen looks like, and how it moved while it was watched.

    `aperiodic_um` is the RMS of the motion that follows no rhythm.
    """

    specimen: VesselModel | TissueModel
    motion: Motion
    aperiodic_um: float
    uncertainty_um: float

    @property
    def frequencies_hz(self) -> tuple[float, ...]:
        strongest_first = np.argsort(-self.motion.rhythm_rms_um())
        return tuple(self.motion.frequencies_hz[strongest_first].tolist())

    @property
    def motion_in_words(self) -> str:
        motion = self.motion
        parts = [_rhythm_in_words(motion, each) for each in range(len(motion.frequencies_hz))]
        if motion.gasps is not None:
            size_um, interval_s = np.abs(motion.gasps.shape_um).max(), motion.gasps.interval_s
            parts.insert(0, f"gasps of {size_um:.0f} µm every {interval_s:.2f} s")
        if round(self.aperiodic_um, 1):
            parts.append(f"{self.aperiodic_um:.1f} µm RMS that follows no rhythm")
        return " and ".join(parts) or "no motion"

    @cached_property
    def irregular(self) -> bool:
        """Whether too much of the motion follows no rhythm for rhythms to predict it."""
        if self.motion.physiology.breathing == "awake":  # a bout may come at any time
            return True
        if self.motion.gasps is not None:
            gasps_um = np.ptp(self.motion.gasps.shape_um) / 3
            return bool(self.aperiodic_um > _IRREGULAR_SHARE * gasps_um)
        rhythms_um = np.linalg.norm(self.motion.rhythm_rms_um())
        return bool(self.aperiodic_um > _IRREGULAR_SHARE * rhythms_um or rhythms_um < _AT_REST_UM)

    @cached_property
    def free_breath(self) -> int | None:
        """The largest rhythm, if that is a breath of which no two are alike."""
        motion, sizes_um = self.motion, self.motion.rhythm_rms_um()
        if motion.gasps or sizes_um.max(initial=0) <= self.aperiodic_um:
            return None
        breath, times_s = int(sizes_um.argmax()), motion.watched_s()
        if motion.hearts[breath] or motion.physiology.breathing == "ventilated":
            return None
        if motion.physiology.breathing == "free":
            return breath
        if motion.aperiodic is None:
            return None
        rate_hz = motion.frequencies_hz[breath]
        # Over half a breath, drift changes little.
        change_um = motion.aperiodic.at(times_s + 0.5 / rate_hz) - motion.aperiodic.at(times_s)
        varies = robust_sigma(change_um[:, DEPTH]) > _ALIKE_SHARE * sizes_um[breath]
        return breath if varies else None

    @property
    def restless(self) -> bool:
        """Whether the depth departs from its rhythms from one moment to the next."""
        return self.irregular or self.free_breath is not None

    @property
    def keeps_time(self) -> bool:
        """Whether rhythms alone foresee it, as under a ventilator."""
        return bool(self.frequencies_hz) and not (self.restless or self.motion.gasps)

    @property
    def steady(self) -> bool:
        """Whether fixed rhythms explained all of the motion."""
        return not (self.aperiodic_um or self.motion.modulation.any() or self.motion.gasps)

    @property
    def has_mean_plane(self) -> bool:
        """Whether the plane is named by a vessel, or by the mean of a motion that has one."""
        return self.specimen.at_vessel_height or not (self.aperiodic_um or self.motion.gasps)

    @cached_property
    def mean_shift_um(self) -> Floats:
        """Where readings put the specimen on average, in x and y: a stack has no true origin."""
        if self.specimen.is_cylinder:
            return np.zeros(2)
        # The sweep was no whole number of cycles, so the rhythms are left out of its mean.
        slow = evolve(self.motion, amplitudes_um=0 * self.motion.amplitudes_um)
        return np.asarray(slow.at(slow.watched_s())[:, [X, Y]].mean(axis=0))

    def unseen_mix(self, target: Target) -> Floats | None:
        """How an error of each channel would move the target without a reading showing it.

        A wider vessel and a shallower one cut the same chord, yet their targets lie apart.
        """
        if not (self.specimen.is_cylinder and self.motion.active[:, RADIUS].any()):
            return None
        return np.asarray(np.eye(len(self.motion.mean_um))[RADIUS] * chord_lever(target))

    def target_mix(self, target: Target) -> tuple[float, Floats]:
        """The target's depth at the mean pose, and how far one µm of each channel moves it."""
        channels = len(self.motion.mean_um)
        poses_um = self.motion.mean_um + np.eye(channels + 1, channels, -1)
        rest_um, *moved_um = self.specimen.target_um(poses_um, target).tolist()
        return rest_um, np.array(moved_um) - rest_um

    def reader(self, target: Target) -> Reader:
        """Something to read the frames of one run with."""
        if isinstance(self.specimen, VesselModel):
            return VesselReader(self.specimen, self.motion)
        return TissueReader(self.specimen, target.region)

    def cylinders(self, times_s: Floats) -> Cylinders | None:
        return self.specimen.cylinders(self.motion.at(times_s))

    def target_um(self, times_s: Floats, target: Target) -> Floats:
        return self.specimen.target_um(self.motion.at(times_s), target)


def _rhythm_in_words(motion: Motion, rhythm: int) -> str:
    """A fit may give a harmonic of the breath a rate of its own, which makes it no heartbeat."""
    rate_hz, slowest_hz = motion.frequencies_hz[rhythm], motion.frequencies_hz.min()
    order = round(rate_hz / slowest_hz)
    if order > 1 and abs(rate_hz - order * slowest_hz) * motion.length_s < SAME_CYCLES:
        return f"a rhythm at {rate_hz:.4g} Hz that may be only harmonic {order} of the slowest"
    return f"a rhythm at {rate_hz:.4g} Hz up to harmonic {np.abs(motion.terms[:, rhythm]).max()}"
