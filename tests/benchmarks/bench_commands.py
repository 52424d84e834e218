"""Wall time of whole commands, and what a second worker gains a sweep.

Run: python tests/benchmarks/bench_commands.py. It needs two idle cores for about five minutes, and
exits 1 if a goal is missed.
"""

import subprocess
import sys
import time
from tempfile import TemporaryDirectory

SWEEP = ("sweep", "phantom", "--vary", "motion.frequency_hz=0.4,0.8", "--seeds", "4")


def wall_s(*arguments):
    with TemporaryDirectory() as folder:
        began_s = time.perf_counter()
        command = [sys.executable, "-m", "stillplane", *arguments]
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        return time.perf_counter() - began_s


def main():
    wall_s("run", "phantom", "--set", "duration_s=1")  # compiles the kernels
    help_s, run_s = min(wall_s("--help") for _ in range(3)), wall_s("run", "phantom")
    one_s, two_s = (wall_s(*SWEEP, "--workers", workers) for workers in "12")
    goals = {
        f"--help: {help_s:.2f} s (at most 0.5)": help_s <= 0.5,
        f"run phantom: {run_s:.1f} s (at most 30)": run_s <= 30,
        f"8 runs: {one_s:.1f} s on one worker, {two_s:.1f} s on two, "
        f"{one_s / two_s:.2f} times as fast (at least 1.6)": one_s >= 1.6 * two_s,
    }
    for line, met in goals.items():
        print("ok    " if met else "MISSED", line)
    return int(not all(goals.values()))


if __name__ == "__main__":
    sys.exit(main())
