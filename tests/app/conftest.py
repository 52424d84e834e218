"""Runs that several tests look at, each made once."""

import pytest

from app.small import SCENARIO, succeed

MARKUP = "<b>x</b>"


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """The small scenario, under a name that would be markup if it were not kept as text."""
    path = tmp_path_factory.mktemp("scenario") / "small.toml"
    path.write_text(f'name = "{MARKUP}"\n{SCENARIO}', encoding="utf-8")
    return path


@pytest.fixture(scope="session")
def made(tmp_path_factory):
    def make(*arguments):
        folder = tmp_path_factory.mktemp(arguments[0])
        succeed(*arguments, "--out", folder)
        return folder

    return make


@pytest.fixture(scope="session")
def tracked(made, small):
    sideways = ("--set", "motion.sideways_um=12", "--set", "scanner.drop_fraction=0.04")
    return made("run", small, "--save-movie", *sideways)


@pytest.fixture(scope="session")
def analysed(made, tracked):
    return made("analyse", tracked, "--set", "target.wall_angle_deg=90")


@pytest.fixture(scope="session")
def compared(made, small):
    """Method paper fails here: no pixel reaches its threshold."""
    return made("run", small, "--compare", "--set", "paper.threshold_counts=60000")


@pytest.fixture(scope="session")
def tuned(made, small):
    return made("tune", small, "--set", "scanner.stamp_delay_ms=23")


@pytest.fixture(scope="session")
def checked(made, small):
    return made("check", small)


@pytest.fixture(scope="session")
def grid(small):
    """Eight quick runs, of which those with the high threshold fail."""
    axes = ("--vary", "motion.amplitude_v=2,4", "--vary", "paper.threshold_counts=900,60000")
    return ("sweep", small, "--method", "paper", "--set", "duration_s=1", *axes, "--seeds", 2)


@pytest.fixture(scope="session")
def swept(made, grid):
    return made(*grid, "--workers", 2)
