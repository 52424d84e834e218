"""One Gauss-Newton step for a block's warps, pooled over time.

Tissue deforms in few ways. These modes are found from all frames, so that each frame has only their
amounts to tell. Tissue also deforms smoothly, while noise and cells that move by themselves are as
large in rough terms as in smooth ones. So a mode keeps only what stands above its own rough end.
"""

import numpy as np

from stillplane_control.arrays import Floats
from stillplane_control.steady.basis import USUAL_SIZES
from stillplane_control.steady.continuity import smoothed_in_time
from stillplane_control.steady.least_squares import LeastSquares

_MOST_MODES = 32
_POWERS = (1.0, 1.5, 2.0)  # how fast a field may fall off toward its rough terms
_RATIOS = 10.0 ** np.arange(0, 14, 0.33)  # of signal to noise, in the smoothest term
_PROOF = 30.0  # twice the log-likelihood that smoothness must gain; noise gains under 12
_UNTOLD = 1e-11  # of the best-known term


class _Whitened:
    """Terms in which the noise is equal and independent, from the smoothest to the roughest."""

    def __init__(self, hessian: Floats) -> None:
        sizes = np.tile(USUAL_SIZES, 2)
        told, turn = np.linalg.eigh(hessian * np.outer(sizes, sizes))
        kept = np.flatnonzero(told > _UNTOLD * max(told[-1], 1e-200))[::-1]
        root, turn = np.sqrt(told[kept]), turn[:, kept]
        self.of_warp, self.of_gradient = turn / sizes[:, None] * root, turn * sizes[:, None] / root
        self.to_warp = self.of_gradient.T
        falls = np.power.outer(told[kept] / told[-1], _POWERS).T
        ratios = (falls[:, None] * _RATIOS[:, None]).reshape(len(_POWERS) * len(_RATIOS), -1)
        self._ratios = np.vstack([np.zeros(len(kept)), ratios])

    def smooth_part(self, fields: Floats) -> Floats:
        """Wiener-filter each row, by the likeliest power law above a flat floor."""
        floors = fields**2 @ (1 / (1 + self._ratios)).T + 1e-200
        costs = fields.shape[1] * np.log(floors) + np.log1p(self._ratios).sum(axis=1)
        costs[:, 0] -= _PROOF
        ratios = self._ratios[costs.argmin(axis=1)]
        return np.asarray(fields * ratios / (1 + ratios))


def pooled_step(warps: Floats, problem: LeastSquares) -> Floats:
    """Better warps for the frames of a block, about the same mean."""
    flat, terms = warps.reshape(len(warps), -1), _Whitened(problem.usual_hessian())
    if not len(terms.to_warp):
        return warps
    mean = flat.mean(axis=0)
    alone = (flat - mean) @ terms.of_warp + problem.gradient() @ terms.of_gradient
    alone -= alone.mean(axis=0)
    noise = np.median(np.mean(alone[:, alone.shape[1] // 2 :] ** 2, axis=0)) + 1e-12
    variances, patterns = np.linalg.eigh(alone.T @ alone / len(alone))
    most = slice(-min(_MOST_MODES, len(alone) - 1), None)
    modes = terms.smooth_part((patterns[:, most] * np.sqrt(np.abs(variances[most]))).T)
    modes = modes[modes.any(axis=1)] @ terms.to_warp
    normal = problem.hessians(modes) + noise * np.eye(len(modes))
    gradients = problem.gradient(mean - flat) @ modes.T
    amounts = np.linalg.solve(normal, gradients[:, :, None])[:, :, 0]
    covariance = noise * np.linalg.inv(normal.mean(axis=0))
    pooled = mean + smoothed_in_time(amounts, covariance - covariance @ covariance) @ modes
    rare = terms.smooth_part(problem.gradient(pooled - flat) @ terms.of_gradient)
    return np.asarray(pooled + rare @ terms.to_warp).reshape(warps.shape)


def lone_step(warp: Floats, problem: LeastSquares) -> Floats:
    """A better warp for a single image."""
    terms = _Whitened(problem.usual_hessian())
    if not len(terms.to_warp):
        return warp
    alone = warp.reshape(1, -1) @ terms.of_warp + problem.gradient() @ terms.of_gradient
    return np.asarray(terms.smooth_part(alone) @ terms.to_warp).reshape(warp.shape)
