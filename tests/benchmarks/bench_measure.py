"""The figures of `measure`. Files, and suite2p's answers, are kept in FOLDER/SEED.

bench_measure.py accuracy FOLDER SEED SUITE2P_PYTHON
bench_measure.py round-trip FOLDER SEED [TISSUE ...]
bench_measure.py long FOLDER SEED FRAMES   512 x 512; run once to write, and again to measure
"""

import resource
import struct
import subprocess
import sys
import time
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
from scipy import ndimage

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tissues import DEPTHS_UM, STEP_UM, TISSUES

import stillplane
from stack_and_movie import Session, depth_table, save_stack
from stillplane._measure import job
from stillplane._run.trial import Plan, simulate
from stillplane_control.arrays import rms
from stillplane_control.recording.reader import open_recording

FRAMES, PER_PLANE = 300, 10


def record(folder, name, changes, frames):
    """Write a movie and its averaged stack unless they are there, and return the truth."""
    if not (folder / "truth.npz").exists():
        folder.mkdir(parents=True, exist_ok=True)
        session = Session(name, changes)
        movie, stack = session.movie(frames), session.stack(DEPTHS_UM, PER_PLANE)
        movie.save(folder / "movie.ome.tif")
        averaged = stack.mean(axis=1).round().astype(stack.dtype)
        save_stack(folder / "stack.ome.tif", averaged, STEP_UM, session.pixel_um)
        np.savez(folder / "truth.npz", times_s=movie.times_s, depth_um=movie.depth_um)
    truth = np.load(folder / "truth.npz")
    return truth["times_s"], truth["depth_um"] - DEPTHS_UM[0]


def measured(folder, options=None):
    """The result, and the processor time of what `measure_s` covers."""
    spent_s, plain = [], {name: getattr(job, name) for name in ("open_inputs", "measure_planes")}

    def timed(function):
        def call(*arguments):
            started_s = time.process_time()
            result = function(*arguments)
            spent_s.append(time.process_time() - started_s)
            return result

        return call

    vars(job).update({name: timed(function) for name, function in plain.items()})
    paths = next(folder.glob("movie.*")), folder / "stack.ome.tif"
    result = stillplane.measure(*paths, options=options, out=mkdtemp(dir=folder))
    vars(job).update(plain)
    return result, sum(spent_s)


def suite2p_error_um(alike, times_s, true_um):
    """The least of its errors: best plane or smoothed peak, held for a frame or interpolated."""
    smooth = ndimage.gaussian_filter1d(alike, 1, axis=1, mode="nearest")
    errors_um, frames = [], np.arange(len(alike))
    for curves in (alike, smooth):
        best = curves.argmax(axis=1).clip(1, curves.shape[1] - 2)
        above, at, below = (curves[frames, best + step] for step in (-1, 0, 1))
        vertex = best + np.clip((below - above) / (4 * at - 2 * above - 2 * below + 1e-20), -1, 1)
        for depth_um in (STEP_UM * best, STEP_UM * vertex):
            between_um = np.interp(times_s, times_s.mean(axis=1), depth_um)
            errors_um += [rms(depth_um[:, None] - true_um), rms(between_um - true_um)]
    return errors_um[0], min(errors_um)


def accuracy(top, tissues, python):
    print(
        "tissue | error | suite2p | at its best | known | within 2 errors | frames a CPU s | ratio"
    )
    ratios = []
    for tissue, (name, changes) in tissues.items():
        folder = top / tissue
        times_s, true_um = record(folder, name, changes, FRAMES)
        paths = [folder / each for each in ("movie.ome.tif", "stack.ome.tif", "suite2p.npz")]
        if not paths[2].exists():
            script = Path(__file__).with_name("suite2p_depths.py")
            subprocess.run([python, script, *paths], check=True)
        theirs, (result, cpu_s) = np.load(paths[2]), measured(folder)
        rows = depth_table(result.folder)
        rows = rows[np.isfinite(rows["depth_um"])]
        # Every line counts, so unknown rows are bridged.
        error_um = rms(np.interp(times_s, rows["time_s"], rows["depth_um"]) - true_um)
        misses_um = rows["depth_um"] - np.interp(rows["time_s"], times_s.ravel(), true_um.ravel())
        plain_um, best_um = suite2p_error_um(theirs["alike"], times_s, true_um)
        ratios.append((error_um / plain_um, error_um / best_um))
        print(
            f"{tissue} | {error_um:.2f} | {plain_um:.2f} | {best_um:.2f} | "
            f"{result.summary['known_fraction']:.1%} | "
            f"{np.mean(np.abs(misses_um) < 2 * rows['error_um']):.1%} | "
            f"{FRAMES / cpu_s:.0f} against {FRAMES / theirs['cpu_s']:.1f} | "
            f"{theirs['cpu_s'] / cpu_s:.0f} (by the clock "
            f"{theirs['wall_s'] / result.summary['measure_s']:.0f})",
            flush=True,
        )
    print("geometric mean of the ratios:", np.exp(np.log(ratios).mean(axis=0)).round(2))


def write_looped(path, loop, count):
    """A TIFF of `count` pages that share the pixels of a few, as an hour would fill 57 GB."""
    _, height, width = loop.shape
    size = loop[0].nbytes
    with path.open("wb") as file:
        file.write(b"II" + struct.pack("<HI", 42, 8 + loop.nbytes) + loop.astype("<i2").tobytes())
        for index in range(count):
            start = 8 + index % len(loop) * size
            tags = {256: width, 257: height, 258: 16, 262: 1, 273: start, 278: height, 279: size}
            tags[339] = 2  # signed
            entries = b"".join(
                struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags.items()
            )
            following = (file.tell() + len(entries) + 6) * (index + 1 < count)
            file.write(struct.pack("<H", len(tags)) + entries + struct.pack("<I", following))


def long(top, tissues, frames):
    """Four breaths, over and over."""
    name, changes = tissues["real activity"]
    folder, scan = top / f"long {frames}", {"scanner.width_px": 512, "scanner.height_px": 512}
    if not folder.exists():
        folder.mkdir(parents=True)
        session = Session(name, changes | scan | {"motion.frequency_hz": 1.0})
        loop, stack = session.movie(120).frames, session.stack(DEPTHS_UM, 4).mean(axis=1)
        save_stack(folder / "stack.ome.tif", stack.astype(np.int16), STEP_UM, session.pixel_um)
        write_looped(folder / "movie.tif", loop, int(frames))
        return
    pixel_um = open_recording(folder / "stack.ome.tif").pixel_um
    options = stillplane.RecordingOptions(frame_rate_hz=30, pixel_um=pixel_um)
    started_s = time.process_time()
    count = sum(1 for _ in open_recording(folder / "movie.tif").frames())
    read_s, (result, cpu_s) = time.process_time() - started_s, measured(folder, options)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(
        f"{count} frames, {result.summary['known_fraction']:.1%} known: "
        f"{result.summary['measure_s']:.1f} s, {cpu_s:.1f} s of CPU, of which {read_s:.1f} s read "
        f"the file; {peak_mb:.0f} MB"
    )


def round_trip(top, tissues, *chosen):
    print("tissue | residual of the original | of its twin | valid | valid")
    for tissue in chosen or tissues:
        (name, changes), folder = tissues[tissue], top / f"{tissue}, longer"
        record(folder, name, changes, 2 * FRAMES)
        written = measured(folder)[0].folder / "scenario.toml"
        original, twin = (
            simulate(Plan(stillplane.load_scenario(each, given | {"duration_s": 10}))).summary
            for each, given in ((name, changes), (written, {}))
        )
        figures = [
            each[k] for k in ("residual_rms_um", "valid_fraction") for each in (original, twin)
        ]
        print(tissue, *(f"{each or 0:.2f}" for each in figures), sep=" | ", flush=True)


if __name__ == "__main__":
    part, folder, seed, *rest = sys.argv[1:]
    seeded = {key: (name, each | {"seed": int(seed)}) for key, (name, each) in TISSUES.items()}
    parts = {"accuracy": accuracy, "long": long, "round-trip": round_trip}
    parts[part](Path(folder, seed), seeded, *rest)
