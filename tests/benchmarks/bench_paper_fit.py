"""Time and memory of the paper's fit on a full sweep, beside dense least squares.

Run: python tests/benchmarks/bench_paper_fit.py. It needs 4 GB, and exits 1 if a goal is missed.
"""

import sys
import time
import tracemalloc

import numpy as np
from attrs import evolve
from paper_reference import FREQUENCY_HZ, bright_points, centre_um, dense_fit, drawn_sweep

from stillplane_control.analysis.paper import PaperModel, fit_paper
from stillplane_control.settings import PaperSettings

DENSE_POINTS = 1_000_000


def best_s(work, repeats=3):
    def once():
        began_s = time.perf_counter()
        work()
        return time.perf_counter() - began_s

    return min(once() for _ in range(repeats))


def peak_mb(work):
    tracemalloc.start()
    result = work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, peak / 1e6


def error_um(model, sweep):
    return np.std(model.cylinders(sweep.start_s).centre_um[:, 2] - centre_um(sweep.start_s))


def some_points(sweep):
    """An even share of all bright pixels, taken without ever listing them all."""
    rng, parts = np.random.default_rng(0), []
    for index, pixels in enumerate(sweep.frames):
        one = slice(index, index + 1)
        frame = evolve(
            sweep, frames=[pixels], start_s=sweep.start_s[one], depth_um=sweep.depth_um[one]
        )
        points = bright_points(frame)
        parts.append(points[rng.random(len(points)) < 0.01])
    return rng.permutation(np.concatenate(parts))[:DENSE_POINTS]


def main():
    sweep = drawn_sweep((512, 512), 100, 30, period_s=1 / 28.3, wall_um=42.0)
    tenfold = evolve(
        sweep,
        frames=sweep.frames * 10,
        start_s=np.concatenate([sweep.start_s + 200 * lap for lap in range(10)]),
        depth_um=np.tile(sweep.depth_um, 10),
    )

    def fit(frames=sweep, **settings):
        return fit_paper(frames, FREQUENCY_HZ, PaperSettings(**settings))

    read_s = best_s(lambda: [pixels.max() for pixels in sweep.frames])
    fit_s, tenfold_s = best_s(fit), best_s(lambda: fit(tenfold))
    subsample_s = best_s(lambda: fit(max_points=15_000_000))
    (found, fit_mb), (_, tenfold_mb) = peak_mb(fit), peak_mb(lambda: fit(tenfold))
    points = some_points(sweep)
    dense_s = best_s(lambda: dense_fit(points), repeats=1)
    coefficients, dense_mb = peak_mb(lambda: dense_fit(points))
    dense = PaperModel(FREQUENCY_HZ, *coefficients)

    print(f"Reading the pixels once   {read_s:6.3f} s")
    print(
        f"Moments, {found.points_used / 1e6:4.0f} M pixels    {fit_s:6.3f} s  {fit_mb:5.0f} MB  "
        f"{fit_s / read_s:.1f} readings; centre within {error_um(found.model, sweep):.2f} µm"
    )
    print(
        f"Ten times the frames      {tenfold_s:6.3f} s  {tenfold_mb:5.0f} MB  "
        f"{tenfold_s / fit_s:.1f} times as long"
    )
    print(f"Subsampled to 15 M        {subsample_s:6.3f} s")
    print(
        f"Dense,   {len(points) / 1e6:4.0f} M pixels    {dense_s:6.3f} s  {dense_mb:5.0f} MB  "
        f"centre within {error_um(dense, sweep):.2f} µm"
    )
    goals = (found.points_used >= 1e8, fit_s <= 2, fit_mb <= 500, tenfold_s <= 13 * fit_s)
    return 0 if all(goals) else 1


if __name__ == "__main__":
    sys.exit(main())
