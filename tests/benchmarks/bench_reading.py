"""Time and memory of `analyse` on a full-size recording, and on one ten times as long.

Run: python tests/benchmarks/bench_reading.py [METHOD]. It needs 16 GB of temporary disk space and
Linux or macOS, and exits 1 if time grows faster than the frames or memory reaches 2 GB.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

LAPS = (1, 10)


def write(path, laps):
    from paper_reference import drawn_sweep

    from stillplane_control.recording.movie import MovieWriter

    sweep = drawn_sweep((512, 512), 100, 30, period_s=1 / 28.3, wall_um=42.0)
    with MovieWriter(path, pixel_um=sweep.pixel_um, line_s=0.0) as movie:
        for lap in range(laps):
            for frame in zip(sweep.frames, sweep.start_s + 108 * lap, sweep.depth_um, strict=True):
                movie.write(*frame)


def analyse(path, method):
    """Return the command's wall time (s) and peak resident memory (MB)."""
    flags = ["--method", method, "--frequency-hz", "0.5", "--out", path.with_name("out")]
    began_s = time.perf_counter()
    command = [sys.executable, "-m", "stillplane", "analyse", path, *flags]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("analyse failed")
    return time.perf_counter() - began_s, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def main(method="paper"):
    results = []
    for laps in LAPS:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "sweep.ome.tif"
            # In a process of its own, as a child's peak memory starts from its parent's.
            subprocess.run([sys.executable, __file__, "--write", path, str(laps)], check=True)
            results.append(analyse(path, method))
            size_gb = path.stat().st_size / 1e9
        print(f"{size_gb:5.1f} GB: {results[-1][0]:6.1f} s, {results[-1][1]:5.0f} MB")
    (usual_s, _), (long_s, long_mb) = results
    return 0 if long_s <= 13 * usual_s and long_mb < 2000 else 1


if __name__ == "__main__":
    if sys.argv[1:2] == ["--write"]:
        write(Path(sys.argv[2]), int(sys.argv[3]))
    else:
        sys.exit(main(*sys.argv[1:]))
