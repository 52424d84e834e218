"""Residual against timing offset, and what to read from it."""

import numpy as np
from attrs import frozen

from stillplane_control.arrays import Floats


@frozen(eq=False)
class OffsetCurve:
    """The residual of one method at three or more rising offsets."""

    offset_ms: Floats
    residual_um: Floats

    def best(self) -> tuple[float, float]:
        """Return the offset of least residual, and that residual.

        A timing error adds to the residual in quadrature, so the square is a parabola.
        """
        lowest = int(self.residual_um.argmin())
        if lowest in (0, len(self.offset_ms) - 1):
            return float(self.offset_ms[lowest]), float(self.residual_um[lowest])
        near = slice(lowest - 1, lowest + 2)
        parabola = np.polyfit(self.offset_ms[near], self.residual_um[near] ** 2, 2)
        offset_ms = -parabola[1] / (2 * parabola[0])
        square = np.polyval(parabola, offset_ms)
        return float(offset_ms), float(np.sqrt(square) if square > 0 else self.residual_um[lowest])

    def window_ms(self, limit_um: float) -> tuple[float, float] | None:
        """Return the offsets about the best that keep under a limit, as far as they were tried."""
        best_ms, best_um = self.best()
        if best_um > limit_um:
            return None
        earlier, later = self.offset_ms < best_ms, self.offset_ms > best_ms
        sides = (np.flatnonzero(earlier)[::-1], np.flatnonzero(later))
        low_ms, high_ms = (
            _crossing(
                np.r_[best_ms, self.offset_ms[side]],
                np.r_[best_um, self.residual_um[side]],
                limit_um,
            )
            for side in sides
        )
        return low_ms, high_ms


def _crossing(outward_ms: Floats, residual_um: Floats, limit_um: float) -> float:
    over = np.flatnonzero(residual_um > limit_um)
    if not len(over):
        return float(outward_ms[-1])
    pair = slice(over[0] - 1, over[0] + 1)
    # Less the floor, the residual grows in proportion to the distance from the best offset.
    excess_um = np.sqrt(
        np.maximum(np.r_[residual_um[pair], limit_um] ** 2 - residual_um[0] ** 2, 0)
    )
    return float(np.interp(excess_um[2], excess_um[:2], outward_ms[pair]))
