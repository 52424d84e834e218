"""What is expected of the next frame of a vessel that is read against a stack of its wall.

Two changes of a wall look much like one of depth: a dilation, and a slide along a tilted axis.
Only the wall's own pattern tells them apart, so each is followed as far as that pattern shows it.
"""

from collections.abc import Callable

import numpy as np

from stillplane_control.analysis.registration.binned import Grid
from stillplane_control.analysis.registration.step import Step
from stillplane_control.analysis.registration.warp import SHIFTS, Warp, strain_um
from stillplane_control.arrays import Floats, mean

_MEMORY_FRAMES = 10  # slower than a heartbeat, and quicker than a vessel's muscle
_FIRST_FRAMES = 90  # their strain is feigned by the stack's blur, and no dilation
_LEAST_STRAIN = 0.005  # what is feigned later differs from theirs by up to this
_BREADTH_SHARE = 0.2  # of what a wall's edges say of its strain; the rest is in their places
_PROBES = 10
_PATTERNED = 0.2  # a step undoes 0.25 to 0.5 of a patchy wall's slide, and under 0.15 of a smooth


class Wall:
    """`span_um` is the vessel's diameter, as an arrow across it."""

    def __init__(self, grid: Grid, warp: Warp, span_um: tuple[float, float]) -> None:
        across, each = np.divide(span_um, np.hypot(*span_um)), np.eye(warp.size)
        self._along = np.array([-across[1], across[0]]) @ each[SHIFTS]
        self._strain_um = strain_um(grid, warp, np.outer(across, across))
        self._to_strain = self._strain_um / (self._strain_um @ self._strain_um)
        self._ways = np.array([each[warp.depths].sum(axis=0), self._strain_um, *each[SHIFTS]])
        self._information = np.zeros((len(self._ways), len(self._ways)))
        self._dilation = self._first_strain = self._left_strain = 0.0
        self._frames = 0
        self._undone: list[float] = []

    @property
    def dilated_um(self) -> Floats:
        """The coefficients of a frame that differs from the stack by its dilation alone."""
        return self._dilation * self._strain_um

    @property
    def error_um(self) -> float:
        """How far the plane may be off because the dilation is read too small.

        A wall grows no thicker as it widens, but its stack does as it is stretched. So the edges
        resist the strain that the pattern shows, and the rest is taken for depth.
        """
        if not self._dilation:
            return 0.0
        (of_depth, of_both), (_, of_strain) = np.linalg.pinv(self._information)[:2, :2]
        confounded = of_both**2 / (of_depth * of_strain)
        shortfall = _BREADTH_SHARE * confounded / (1 - confounded) * self._dilation
        return float(abs(shortfall * of_both / of_strain))

    def note(self, step: Step, undone_share: Callable[[Floats], float]) -> None:
        """Take in a frame's fit. `undone_share` is how much of a misplacement a step undoes."""
        self._frames += 1
        if self._frames <= _PROBES:
            self._undone.append(undone_share(step.grain_um / 2 * self._along))
        information = self._ways @ step.information @ self._ways.T
        self._information += (information - self._information) / _MEMORY_FRAMES
        left = float(self._to_strain @ step.coefficients_um) - self._first_strain - self._dilation
        if self._frames <= _FIRST_FRAMES:
            self._first_strain += left / self._frames
            return
        self._left_strain += (left - self._left_strain) / _MEMORY_FRAMES
        feigned = min(max(self._left_strain, -_LEAST_STRAIN), _LEAST_STRAIN)
        self._dilation += (self._left_strain - feigned) / _MEMORY_FRAMES

    def relaxed_um(self, coefficients_um: Floats, kept: Floats) -> Floats:
        """Strain returns to the dilation. A slide that nothing shows returns, or it runs off."""
        relaxed_um = self.dilated_um + kept * (coefficients_um - self.dilated_um)
        leak = _PATTERNED - mean(np.array(self._undone)) if self._frames >= _PROBES else 0.0
        return np.asarray(relaxed_um - max(leak, 0.0) * (self._along @ relaxed_um) * self._along)
