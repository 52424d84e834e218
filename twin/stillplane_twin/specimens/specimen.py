"""What the microscope asks of a specimen."""

from typing import Protocol, runtime_checkable

import numpy as np
from attrs import frozen

from stillplane_control.arrays import Floats
from stillplane_control.maths.cylinder import Cylinders
from stillplane_twin.motion.body import Pose

FWHM_PER_SIGMA = 2.3548


@frozen(eq=False)
class Lines:
    """The scan lines of one frame, a row of (x, y, z) each: the first pixel, and the step.

    A deformed specimen is seen as a rigid one under lines that are deformed the opposite way.
    """

    start_um: Floats
    step_um: Floats
    pose: Pose

    @property
    def time_s(self) -> float:
        """The middle of the frame, for what changes little within one."""
        return float(self.pose.times_s[len(self.start_um) // 2])

    def start_within_um(self, depth_um: float) -> Floats:
        """The first pixels, counted from a point of the specimen that rests at this depth."""
        return np.asarray(self.start_um - self.pose.origin_um(depth_um))


class Specimen(Protocol):
    """Something that fluoresces."""

    thickness_um: float
    """From its top to its bottom, with `specimen.depth_um` in the middle."""

    def cylinders(self, pose: Pose) -> Cylinders | None:
        """Return the true vessel, if it is one."""
        return None

    def shine(self, lines: Lines, out: Floats) -> None:
        """Fill `out` (float32, a row per line) with brightness, near 1 where it is bright."""


@runtime_checkable
class Cellular(Protocol):
    """What a specimen or a label adds if it is drawn cell by cell."""

    def places_um(self, time_s: float) -> Floats:
        """Rows of (x, y, z), from the point that rests at `specimen.depth_um`; NaN if absent."""


class Dyed(Cellular, Protocol):
    """What another channel shows."""

    def shine(self, lines: Lines, out: Floats) -> None:
        """As `Specimen.shine`."""
