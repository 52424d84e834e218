"""The `simulate` job."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from attrs import evolve

from stillplane._files import Result, fresh_folder, write_csv, write_summary, writing_to
from stillplane._measure.depth_file import depth_file
from stillplane._progress import Bars, progress_bars
from stillplane._report.simulate import simulate_page
from stillplane._scenario import Scenario, as_scenario
from stillplane._scenario_text import save_scenario
from stillplane._simulate.studio import Studio
from stillplane_control.analysis.motion.physiology import SLOW_S
from stillplane_control.arrays import Floats
from stillplane_control.errors import InputError
from stillplane_control.recording.ome_writer import OmeWriter
from stillplane_control.recording.ome_xml import ImageFacts

_STEPS_UM, _MOST_AVERAGED = (0.1, 100.0), 1000
_CELLS_EVERY_S = 1.0  # a crawling cell goes straight for far longer
_CELL_COLUMNS = "time_s", "channel", "cell", "x_um", "y_um", "depth_um"


@writing_to()
def simulate(
    scenario: Scenario | str | Path,
    *,
    step_um: float = 1.0,
    frames_per_plane: int = 8,
    out: str | Path | None = None,
    progress: bool = False,
) -> Result:
    """Write a movie with the focus still, a stack of the tissue at rest, and their truth.

    Args:
        scenario: A loaded scenario, a TOML file or a bundled name. The movie lasts `duration_s`.
        step_um: Between the stack's planes.
        frames_per_plane: How many frames are averaged into each plane.
        out: A new or empty folder for the results; by default a new one under reports/runs.
        progress: Show progress bars.

    Raises:
        InputError: A setting is wrong, or the movie would not fit on the disk.
    """
    if not _STEPS_UM[0] <= step_um <= _STEPS_UM[1]:
        raise InputError("--step-um is {}, but must be {:g} to {:g}.".format(step_um, *_STEPS_UM))
    if frames_per_plane not in range(1, _MOST_AVERAGED + 1):
        raise InputError(
            f"--frames-per-plane is {frames_per_plane}, but must be 1 to {_MOST_AVERAGED}."
        )
    scenario = as_scenario(scenario)
    studio = Studio(scenario, step_um)
    folder, scan = fresh_folder(out, f"{scenario.name}-simulate"), studio.scan
    _check_space(folder, studio)
    save_scenario(scenario, folder / "scenario.toml")
    facts = ImageFacts(
        pixel_um=scan.pixel_um,
        channel_names=studio.channels.names,
        depth_channel=studio.channels.depth,
    )
    with progress_bars(progress) as bars:
        of_stack = evolve(facts, planes=len(studio.planes_um), z_step_um=step_um)
        _write_stack(folder, studio, of_stack, int(frames_per_plane), bars)
        of_movie = evolve(facts, interval_s=scan.period_s, line_s=scan.line_s)
        truth = _write_movie(folder, studio, of_movie, bars)
    if any(True for _ in studio.cells(0.0)):
        write_csv(folder / "cells.csv", _CELL_COLUMNS, _cell_rows(studio))
    summary = {
        "scenario": scenario.name,
        "seed": scenario.seed,
        "frames": len(studio.start_s),
        "planes": len(studio.planes_um),
        "step_um": float(step_um),
        "plane_um": studio.focus_um - float(studio.planes_um[0]),
        "depth_rms_um": float(truth[:, 1].std()),
    }
    result = write_summary(folder, summary)
    simulate_page(scenario, result.summary, truth).write(folder)
    return result


def _check_space(folder: Path, studio: Studio) -> None:
    images = (len(studio.start_s) + len(studio.planes_um)) * len(studio.channels.names)
    needed, free = (
        2 * images * studio.scan.height * studio.scan.width,
        shutil.disk_usage(folder).free,
    )
    if needed > free:
        raise InputError(
            f"The movie and the stack need {needed / 1e9:.1f} GB, but the disk of {folder} has "
            f"{free / 1e9:.1f} GB free: shorten duration_s, or choose another --out."
        )


def _write_stack(folder: Path, studio: Studio, facts: ImageFacts, frames: int, bars: Bars) -> None:
    bars.begin("Taking the stack", len(studio.planes_um))
    with OmeWriter(folder / "stack.ome.tif", facts) as stack:
        for depth_um in studio.planes_um.tolist():
            stack.write(studio.plane(depth_um, frames), depth_um=depth_um - studio.planes_um[0])
            bars.advance()


def _write_movie(folder: Path, studio: Studio, facts: ImageFacts, bars: Bars) -> Floats:
    """Return each frame's mean truth, or that of every band if a breath may pass in a frame."""
    bars.begin("Filming", len(studio.start_s))
    truth, is_slow = [], studio.scan.period_s > SLOW_S
    with (
        OmeWriter(folder / "movie.ome.tif", facts) as movie,
        depth_file(folder / "truth.csv") as write_truth,
    ):
        for number, start_s in enumerate(studio.start_s.tolist()):
            channels, bands = studio.frame(start_s)
            movie.write(channels, start_s)
            write_truth(np.insert(bands, [0, 2], [number, 0], axis=1))
            truth.append(bands if is_slow else bands.mean(axis=0))
            bars.advance()
    return np.vstack(truth)


def _cell_rows(studio: Studio) -> Iterator[tuple[float, ...]]:
    """A channel's cells are listed again only once they have changed."""
    last: dict[int, Floats] = {}
    for time_s in np.arange(0, studio.start_s[-1] + _CELLS_EVERY_S, _CELLS_EVERY_S).tolist():
        for channel, places_um in studio.cells(time_s):
            if not np.array_equal(places_um, last.get(channel, []), equal_nan=True):
                for cell in np.flatnonzero(np.isfinite(places_um[:, 0])).tolist():
                    yield time_s, channel, cell, *places_um[cell].round(3).tolist()
            last[channel] = places_um
