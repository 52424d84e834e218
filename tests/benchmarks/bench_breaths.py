"""Deep, free and quick breaths, as the tables of docs/figures.md.

Run: python tests/benchmarks/bench_breaths.py TABLE [FIRST_SEED [SEEDS]], where TABLE is
- mouse: the paper's mouse, with the seeds going through `run` and `hold` in turn;
- bounds: what physics allows there;
- loop: the motion that is left, by frequency, on a rig like that of a real closed loop.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

from benchmarks.sessions import print_ranges
from stillplane import load_scenario
from stillplane._run.attempt import attempt_all
from stillplane._run.trial import Plan, build_twin
from stillplane_control.analysis.learning.vessel.bumps import bump
from stillplane_control.analysis.motion.gasps import Gasps
from stillplane_control.compensation.prediction.gasp_timer import GaspTimer
from stillplane_control.compensation.steering.reach import busiest_window

SHORT_DRIVE = {
    "focus.travel_um": 400, "focus.dead_time_ms": 5, "focus.natural_rad_per_s": 110,
    "focus.damping": 1, "focus.speed_um_per_s": 1e4, "specimen.depth_um": 400,
}  # fmt: skip
MOUSE = {
    "`free-carotid`": ("free-carotid", {}),
    "with a pad": ("free-carotid", {"sensor.kind": "pad"}),
    "`open-chest`": ("open-chest", {}),
    "on the 400 µm piezo": ("open-chest", SHORT_DRIVE),
}
MIRROR = {
    "scanner.width_px": 256, "scanner.height_px": 256, "scanner.rate_fps": 58,
    "scanner.delivery_ms": 22.3, "focus.travel_um": 38, "focus.dead_time_ms": 0.5,
    "focus.natural_rad_per_s": 3000, "specimen.depth_um": 19, "target.plane_um": 19,
    "target.tolerance_um": 100, "motion.span_um": 10, "motion.heart_span_um": 0,
    "motion.sideways_um": 0, "trigger.breath": False, "duration_s": 10,
}  # fmt: skip


def mouse(seeds):
    print_ranges(MOUSE, seeds)


def bounds(seeds):
    for name, ideal in [("free-carotid", foreseeable), ("open-chest", flat_enough)]:
        print(name, np.mean([ideal(load_scenario(name, {"seed": each})) for each in seeds], axis=0))


def foreseeable(scenario):
    """The share of frames for a timer that knows a breath's shape and reads depth without noise."""
    motion, scanner = scenario.motion, scenario.scanner
    since_s, spread = (
        np.arange(-0.28, 0.28, 0.001),
        1 + motion.period_spread * np.array([-1, 1] * 3),
    )
    shape_um = motion.span_um * bump(since_s, motion.inhale_ms / 1e3, motion.exhale_ms / 1e3)
    peaks_s = (np.cumsum(spread) - 6) / motion.frequency_hz
    timer, body = (
        GaspTimer(Gasps(peaks_s, spread, since_s, shape_um, spread)),
        build_twin(scenario).body,
    )
    frames_s = (np.arange(1200)[:, None] + np.arange(8) / 8) / scanner.rate_fps
    late_s = (scanner.delivery_ms + scenario.host.frame_ms + scenario.focus.dead_time_ms) / 1e3
    early, misses_um, stale_um = frames_s[0] < late_s, [], np.zeros(8)
    for times_s in frames_s:
        timer.advance(times_s[0])
        lift_um = body.breath_um(times_s)
        misses_um.append(np.where(early, stale_um, timer.depth_um(times_s)) - lift_um)
        stale_um = timer.depth_um(times_s + 1 / scanner.rate_fps)
        timer.observe(times_s, lift_um, 0.0)
    return np.mean(np.square(misses_um[600:]).mean(axis=1) < scenario.target.tolerance_um**2)


def flat_enough(scenario):
    """The shares of time for a perfect focus: line by line, flat, and within 400 µm of travel."""
    twin, times_s = build_twin(scenario), np.arange(0, 20, 0.001)
    pose, rms_um = twin.body.pose(times_s), scenario.scanner.field_um / 12**0.5
    slopes = np.abs(pose.slope_x), np.hypot(pose.slope_x, pose.slope_y)
    flat = [np.mean(each * rms_um < scenario.target.tolerance_um) for each in slopes]
    return *flat, busiest_window(np.sort(twin.truth.target_um(times_s)), 400)[1]


def loop(seeds):
    rates_hz, rows = (0.5, 1, 2, 3, 8), {}
    for hz in rates_hz:
        breath = {"inhale_ms": 400 / hz, "exhale_ms": 450 / hz, "period_spread": 0.08}
        kinds = {
            "A sine": {"kind": "harmonics", "harmonics": [[1, 0]]},
            "Breaths that differ by 8 %": {"kind": "breath", "depth_spread": 0.08} | breath,
        }
        for label, motion in kinds.items():
            changes = MIRROR | {f"motion.{key}": each for key, each in motion.items()}
            changes |= {"motion.frequency_hz": hz}
            plans = [Plan(load_scenario("lymph-node", changes | {"seed": seed})) for seed in seeds]
            left = [1 if e.error else 1 - e.summary["attenuation"] for e in attempt_all(plans, 1)]
            rows.setdefault(label, []).append(f"{np.mean(left):.0%}")
    print(f"| Hz | {' | '.join(map(str, rates_hz))} |\n" + "|---" * (1 + len(rates_hz)) + "|")
    for label, cells in rows.items():
        print(f"| {label} | {' | '.join(cells)} |")


def main(table, first="501", count="2"):
    {"mouse": mouse, "bounds": bounds, "loop": loop}[table](
        range(int(first), int(first) + int(count))
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
