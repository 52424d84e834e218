"""What a block of aligned frames says of its warps, as a linear least-squares problem."""

import numpy as np

from stillplane_control.arrays import Floats
from stillplane_control.steady.agreement import BINS_A_SAMPLE
from stillplane_control.steady.template import BY_GAIN, COVER, MISFIT, Tiles

_MATCH_SIGMAS = 6.0  # a search through noise finds up to five
_GAINS = (0.15, 4.0)  # a frame that shows less of the template shows another plane
_TAILS = 2.0  # of the Student weights


class LeastSquares:
    """Warps are by frame, then x or y, then term. A tile's brightness is free to change."""

    def __init__(self, tiles: Tiles, sums: Floats) -> None:
        cover, power = sums[:, COVER], tiles.by_gain[2] + np.float32(1e-20)
        expected, own = cover @ power, cover @ tiles.own
        shown = sums[:, BY_GAIN].sum(axis=1) + expected - own
        gain = shown / np.maximum(expected - own, 1e-9)
        significant = shown > _MATCH_SIGMAS * np.sqrt(BINS_A_SAMPLE * expected)
        self.matched = significant & (gain > _GAINS[0])
        gain = np.clip(gain, *_GAINS)[:, None]
        robust = (_TAILS + 1) / (_TAILS + sums[:, MISFIT]) * gain
        x, y = leak = tiles.by_gain[:2]
        self._design = tiles.design
        self._curvature = tiles.curvature - np.array([x * x, x * y, y * y]) / power
        self._weights = robust * gain * cover
        self._slopes = (sums[:, BY_GAIN, None] * (leak / power) - sums[:, :2]) * robust[:, None]

    def gradient(self, moved: Floats | None = None) -> Floats:
        """Which way each warp should go, once it has `moved` so far."""
        slopes = self._slopes
        if moved is not None:
            slopes = slopes - self._weights[:, None] * self._curved(self._on_tiles(moved))
        flat: Floats = slopes.reshape(-1, slopes.shape[2]) @ self._design
        return flat.reshape(len(slopes), -1)

    def usual_hessian(self) -> Floats:
        """That of the mean frame."""
        weighted = self._curvature * self._weights.mean(axis=0)
        design = self._design.astype(float)
        xx, xy, yy = ((design.T * each) @ design for each in weighted)
        return np.block([[xx, xy], [xy, yy]])

    def hessians(self, modes: Floats) -> Floats:
        """Each frame's, for the amounts of some warps."""
        fields = self._on_tiles(modes)
        products = fields.transpose(2, 0, 1) @ self._curved(fields).transpose(2, 1, 0)
        flat = self._weights @ products.reshape(len(products), -1)
        return np.asarray(flat.reshape(len(flat), len(modes), len(modes)), float)

    def _on_tiles(self, warps: Floats) -> Floats:
        flat = warps.reshape(-1, self._design.shape[1]).astype(np.float32) @ self._design.T
        return flat.reshape(len(warps), 2, len(self._design))

    def _curved(self, fields: Floats) -> Floats:
        return np.asarray(
            self._curvature[:2] * fields[:, :1] + self._curvature[1:] * fields[:, 1:], np.float32
        )
