import os
import shutil
import subprocess
import sys

import pytest

from app.small import ROOT

QUICK = ["scanner.width_px=128", "scanner.height_px=64", "paper.heights=20", "duration_s=1"]


def pip(*arguments):
    flags = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([sys.executable, "-m", "pip", *arguments, *flags], check=True)


@pytest.fixture(params=["wheel", "git"])
def source(request, tmp_path):
    pytest.importorskip("hatchling")
    if request.param == "wheel":
        pip("wheel", ROOT, "--wheel-dir", tmp_path)
        return next(tmp_path.glob("*.whl"))
    if not ((ROOT / ".git").exists() and shutil.which("git")):
        pytest.skip("this is no git checkout")
    return f"git+{ROOT.as_uri()}"


def test_an_install_runs_a_bundled_scenario_from_any_folder(source, tmp_path):
    site = tmp_path / "site"
    pip("install", source, "--target", site, "--no-compile")
    for package in ("stillplane_control", "stillplane_twin"):
        assert (site / package / "py.typed").is_file()
        shutil.rmtree(site / package)  # the checkout's are the same, with their kernels compiled
    settings = [f"--set={assignment}" for assignment in QUICK]
    subprocess.run(
        [sys.executable, "-m", "stillplane", "run", "phantom", "--method=paper", *settings],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": ""},
        check=True,
    )
    assert (site / "stillplane" / "__pycache__").is_dir(), "the checkout ran, not the install"
    assert len(list(tmp_path.glob("reports/runs/*/report.html"))) == 1
