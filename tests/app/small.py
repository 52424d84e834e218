"""A small phantom that runs in a second or two, and ways to call the command line."""

import csv
import io
import json
import re
import shlex
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

from stillplane.__main__ import main
from stillplane._report.page import Page

ROOT = Path(__file__).resolve().parents[2]
README, DOCS = ROOT / "README.md", ROOT / "docs"
BLANK = Page("run", "", "", "plain", "", [], {})

SCENARIO = """
name = "<b>x</b>"
description = "The phantom, small and quick"
seed = 1
duration_s = 2.0
motion.frequency_hz = 1.0
scanner = { width_px = 128, height_px = 128 }
track.survey_s = 5.0
paper = { heights = 16, frames_per_height = 15, harmonics = 3 }

[expect]
residual_rms_um = { max = 1.0 }
valid_fraction = { min = 0.9 }
"""


class Ended(NamedTuple):
    status: int
    out: str
    err: str


def command(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    return Ended(status, out.getvalue(), err.getvalue())


def succeed(*arguments):
    ended = command(*arguments)
    assert ended.status == 0, ended
    return ended


def skip_run_reports(patch):
    patch.setattr("stillplane._run.job.run_page", lambda *_: BLANK)


def skip_session_reports(patch):
    patch.setattr("stillplane._session.results.session_page", lambda *_, **__: BLANK)


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(page, having=""):
    """The arguments of each command in those blocks of a page that have these words."""
    script = "".join(block for block in blocks(page, "sh") if having in block).replace("\\\n", "")
    lines = re.findall(r"^stillplane ([^>&|\n]*)", script, re.M)
    return [shlex.split(line, comments=True) for line in lines]
