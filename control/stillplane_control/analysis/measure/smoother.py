"""A smooth curve through noisy readings, looking both ways in time, and its variance.

The curve's speed is a random walk. The readings choose how fast it walks, and where faster: a
breath is followed closely, and the pause after it is averaged over.
"""

import numpy as np
from attrs import evolve, frozen
from scipy import ndimage, optimize

from stillplane_control.arrays import Floats
from stillplane_control.kernels import kernel

_TUNED_ON = 40_000  # readings: about a hundred breaths
# From averaging a hundred readings to following each one; and beyond, for slow frames.
_LOG_PROCESS_NOISES = ((-16.0, 4.0), (2.0, 12.0))
_ADAPTING_ROUNDS = 3  # more would fit the noise
_PROCESS_NOISE_OVER = 10.0  # readings; fewer would follow the noise
_OUTLIER_SIGMAS = 3.0  # which Gaussian noise passes once in 400
_UNKNOWN = 1e6  # the variance of a missing reading, and of the start


@frozen(eq=False)
class Smoother:
    """`steps` are the times since the reading before, in units of the usual one.

    `process_noise` is the variance that the speed gains in such a unit.
    """

    steps: Floats
    variances: Floats
    process_noise: Floats

    @classmethod
    def tuned(cls, times_s: Floats, values: Floats, variances: Floats) -> "Smoother":
        """Find the likeliest process noise. A missing reading has an infinite variance."""
        steps = np.diff(times_s, prepend=times_s[0])
        steps = np.clip(steps / np.median(steps), 1e-3, 1e3)
        variances, each = np.minimum(variances, _UNKNOWN), np.ones(len(steps))
        read = np.flatnonzero(variances < _UNKNOWN)
        some = slice(read[0], read[min(_TUNED_ON, len(read) - 1)] + 1)
        usual = np.median(variances[read])

        def surprise(log_process_noise: float) -> float:
            process_noise = usual * np.exp(log_process_noise) * each[some]
            return _smooth(steps[some], values[some], variances[some], process_noise)[1]

        for bounds in _LOG_PROCESS_NOISES:
            best = optimize.minimize_scalar(surprise, bounds=bounds, options={"xatol": 0.1})
            if best.x < bounds[1] - 1:
                break
        return cls(steps, variances, usual * np.exp(best.x) * each)

    @classmethod
    def loose(cls, steps: Floats, variances: Floats, reach: float) -> "Smoother":
        """One that follows every reading, even if the curve moves by `reach` within a few."""
        return cls(steps, np.minimum(variances, _UNKNOWN), np.full(len(steps), (reach / 4) ** 2))

    def adapted(self, values: Floats, sources: int) -> "Smoother":
        """Let the process noise vary and outliers count less. Readings come from `sources` in turn.

        Each source is doubted as far as it scatters. None is trusted more than it claims, as errors
        that repeat leave no scatter.
        """
        smoother, read = self, self.variances < _UNKNOWN
        source, scale = np.arange(len(values)) % sources, np.ones(len(values))
        for _ in range(_ADAPTING_ROUNDS):
            noises = smoother.variances, smoother.process_noise
            (curve, variance, seen, expected), _ = _smooth(self.steps, values, *noises)
            free = np.maximum(1 - variance / smoother.variances, 0.1)
            scores = (values - curve) ** 2 / (self.variances * free)
            tamed = read * np.minimum(scores, scale * _OUTLIER_SIGMAS**2)
            scatter = np.bincount(source, tamed) / (np.bincount(source, read) + 1)
            scale = np.maximum(scatter, 1)[source]
            inflation = np.maximum(scale, scores / _OUTLIER_SIGMAS**2)
            seen, expected = ndimage.gaussian_filter1d([seen, expected], _PROCESS_NOISE_OVER)
            # Where little was read, nothing speaks for a calmer or a livelier curve.
            sigma = 0.1 * expected.mean() + 1e-12
            growth = np.clip((seen + sigma) / (expected + sigma), 0.3, 5)
            process_noise = smoother.process_noise * growth
            variances = np.where(read, self.variances * inflation, _UNKNOWN)
            smoother = evolve(self, variances=variances, process_noise=process_noise)
        return smoother

    def part(self, some: slice) -> "Smoother":
        return Smoother(self.steps[some], self.variances[some], self.process_noise[some])

    def __call__(self, values: Floats) -> tuple[Floats, Floats]:
        """The curve and its variance, at each reading."""
        curve, variance = _smooth(self.steps, values, self.variances, self.process_noise)[0][:2]
        return curve, np.maximum(variance, 0)


@kernel("Tuple((f8[:, ::1], f8))(f8[::1], f8[::1], f8[::1], f8[::1])")
def _smooth(
    steps: Floats, values: Floats, variances: Floats, process_noise: Floats
) -> tuple[Floats, float]:
    """A Kalman filter and the disturbance smoother of Durbin and Koopman (2012, section 4.5).

    Return rows of the curve, its variance, the squared kick that each reading shows and that which
    was expected; and how surprising the readings are, with a long tail for outliers.
    """
    count, surprise = len(values), 0.0
    ahead, out = np.empty((count, 3)), np.empty((4, count))
    place, speed, a, b, c = values[0], 0.0, _UNKNOWN, 0.0, 100.0
    for i in range(count):
        t, q = steps[i], process_noise[i]
        place += t * speed
        a, b = a + t * (2 * b + t * c) + q * t**3 / 3, b + t * c + q * t**2 / 2
        c += q * t
        ahead[i, 0], ahead[i, 1], ahead[i, 2] = place, a, b
        if variances[i] < _UNKNOWN:
            total, miss = a + variances[i], values[i] - place
            surprise += np.log(total) + 9 * np.log1p(miss**2 / (8 * total))
            place, speed = place + a / total * miss, speed + b / total * miss
            a, b, c = a * variances[i] / total, b * variances[i] / total, c - b * b / total
    r0 = r1 = n00 = n01 = n11 = 0.0
    for i in range(count - 1, -1, -1):
        place, a, b = ahead[i, 0], ahead[i, 1], ahead[i, 2]
        if variances[i] < _UNKNOWN:
            total = a + variances[i]
            kept, k = variances[i] / total, b / total
            r0 = (values[i] - place) / total + kept * r0 - k * r1
            n00 = 1 / total + kept * kept * n00 - 2 * kept * k * n01 + k * k * n11
            n01 = kept * n01 - k * n11
        out[0, i] = place + a * r0 + b * r1
        out[1, i] = a - (a * a * n00 + 2 * a * b * n01 + b * b * n11)
        out[2, i], out[3, i] = process_noise[i] * r1 * r1, process_noise[i] * n11
        t = steps[i]
        r1, n11, n01 = r1 + t * r0, n11 + t * (2 * n01 + t * n00), n01 + t * n00
    return out, surprise
