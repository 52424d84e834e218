"""Runs that several tests look at, each made once. The manual's own commands make most."""

import shutil
from contextlib import chdir
from functools import cache
from pathlib import Path

import pytest
import tifffile

from app.small import DOCS, README, SCENARIO, blocks, commands, skip_run_reports, succeed
from moving_tissue import breathing_movie
from stack_and_movie import save_stack, small_pair


@pytest.fixture(scope="module")
def browser():
    sync_api, chromium = pytest.importorskip("playwright.sync_api"), shutil.which("chromium")
    if chromium is None:
        pytest.skip("chromium is not on PATH")
    with sync_api.sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update"]
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    path = tmp_path_factory.mktemp("scenario") / "small.toml"
    path.write_text(SCENARIO, encoding="utf-8")
    return path


@pytest.fixture(scope="session")
def follow(tmp_path_factory, small):
    """Do all that a page of the manual says, in a new folder, with the phantom made small.

    The time of drawing each single run's report is saved: `tracked` has one.
    """

    @cache
    def follow_page(name, *given):
        folder = tmp_path_factory.mktemp("page")
        for path in given:
            shutil.copy(path, folder)
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(folder)
            patch.setattr("stillplane._scenario.bundled_scenarios", lambda: {"phantom": small})
            patch.setattr("stillplane._workers.usable_cores", lambda: 1)
            skip_run_reports(patch)
            for arguments in commands(DOCS / name):
                succeed(*arguments)
            for script in blocks(DOCS / name, "python"):
                exec(script, defined := {})
                if "test_scenario" in defined:
                    defined["test_scenario"](Path("mine.toml"))
        return folder

    return follow_page


@pytest.fixture(scope="session")
def tracked(tmp_path_factory, small):
    folder = tmp_path_factory.mktemp("run")
    harder = ("--set", "motion.sideways_um=12", "--set", "scanner.drop_fraction=0.04")
    succeed("run", small, "--save-movie", *harder, "--out", folder)
    return folder


@pytest.fixture(scope="session")
def measured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("measure")
    _, movie, stack = small_pair()
    save_stack(folder / "stack.ome.tif", stack.swapaxes(0, 1), 2.0, movie.pixel_um, "TZYX")
    movie.save(folder / "a&b movie.ome.tif")
    names = {"movie.ome.tif": "a&b movie.ome.tif"}
    with chdir(folder):
        succeed(*(names.get(word, word) for word in commands(DOCS / "measure.md")[0]))
    return folder / "measured"


@pytest.fixture(scope="session")
def steadied(tmp_path_factory):
    folder = tmp_path_factory.mktemp("steady")
    facts = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.75, "TimeIncrement": 0.04}
    facts |= {"axes": "TCYX", "Channel": {"Name": ["<b>Tissue</b>", "Beads µ"]}}
    movie = breathing_movie(frames=48, shape=(64, 80), shift_px=5)
    tifffile.imwrite(folder / "movie.tif", movie, ome=True, metadata=facts)
    with chdir(folder):
        ended = succeed(*next(each for each in commands(README) if each[0] == "steady"))
    (folder / "printed.txt").write_text(ended.out, encoding="utf-8")
    return folder / "steadied"


@pytest.fixture(scope="session")
def analysed(follow):
    return follow("first-run.md") / "analysed"


@pytest.fixture(scope="session")
def compared(follow):
    return next(follow("first-run.md").glob("reports/runs/*-compare"))


@pytest.fixture(scope="session")
def tuned(follow):
    return follow("tuning.md") / "tuned"


@pytest.fixture(scope="session")
def checked(follow):
    return next(follow("scenarios.md").glob("reports/runs/*-check"))


@pytest.fixture(scope="session")
def grid(small):
    """Eight quick runs, of which those with the high threshold fail."""
    axes = ("--vary", "motion.amplitude_v=2,4", "--vary", "paper.threshold_counts=900,60000")
    return ("sweep", small, "--method", "paper", "--set", "duration_s=1", *axes, "--seeds", 2)


@pytest.fixture(scope="session")
def swept(tmp_path_factory, grid):
    folder = tmp_path_factory.mktemp("sweep")
    succeed(*grid, "--workers", 2, "--out", folder)
    return folder
