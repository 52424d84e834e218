import pickle
import subprocess
import sys
from functools import partial

import attrs
import numpy as np
import pytest
import tifffile

import stillplane
from app.small import command, rows, skip_run_reports, succeed, summary
from stillplane._expect import FIGURES
from stillplane._files import fresh_folder
from stillplane._report.run import RunCharts, run_page
from stillplane._run.clips import Clips
from stillplane._run.trial import Plan, conduct, simulate
from stillplane._second_process import SecondProcess

pytestmark = pytest.mark.xdist_group("app")


def test_the_summary_agrees_with_the_tables(tracked):
    figures, frames = summary(tracked), rows(tracked / "frames.csv")
    valid = {row["frame"] for row in frames if row["valid"] == "1"}
    truth = [row["residual_rms_um"] for row in rows(tracked / "truth.csv") if row["frame"] in valid]
    assert figures["format"] == 1
    assert all(figures[name] is not None for name in FIGURES)
    assert figures["residual_rms_um"] == pytest.approx(
        np.sqrt(np.mean(np.array(truth, float) ** 2))
    )
    assert figures["residual_rms_um"] < figures["uncompensated_rms_um"] / 20
    assert figures["rhythms"][0]["removed"] > 0.95
    assert figures["valid_fps"] == pytest.approx(30 * figures["valid_fraction"], rel=0.05)


def test_lost_frames_are_rows_that_count_as_invalid(tracked):
    frames = rows(tracked / "frames.csv")
    assert set(np.diff([int(row["frame"]) for row in frames])) == {1}
    assert {row["valid"] for row in frames if row["state"] == "lost"} == {"0"}
    assert summary(tracked)["valid_fraction"] == np.mean([row["valid"] == "1" for row in frames])
    assert summary(tracked)["longest_gap_s"] > 0.03


def test_the_resolved_scenario_gives_the_same_figures_again(tracked):
    again = simulate(Plan(stillplane.load_scenario(tracked / "scenario.toml"))).summary
    assert again["residual_rms_um"] == summary(tracked)["residual_rms_um"]


def test_the_movie_has_every_frame_without_the_sideways_motion(tracked):
    judged = rows(tracked / "frames.csv")
    assert [row["time_s"] for row in rows(tracked / "movie.csv")] == [r["time_s"] for r in judged]
    valid = [int(row["frame"]) for row in judged if row["valid"] == "1"]
    recorded = [int(row["frame"]) for row in rows(tracked / "record" / "frames.csv")]
    raw = tifffile.imread(tracked / "frames.ome.tif")[np.isin(recorded, valid)]
    steady = tifffile.imread(tracked / "movie.ome.tif")[[row["valid"] == "1" for row in judged]]

    def wobble_px(movie):
        profiles = np.maximum(movie[:, 8:-8].mean(axis=1) - 200, 0)
        return np.std(profiles @ np.arange(movie.shape[2]) / profiles.sum(axis=1))

    assert steady.shape == raw.shape
    assert wobble_px(steady) < wobble_px(raw) / 3


def test_the_log_gives_the_vessels_diameter(tracked):
    frames = rows(tracked / "frames.csv")
    diameters_um = [float(row["diameter_um"]) for row in frames if row["valid"] == "1"]
    assert diameters_um == pytest.approx([368] * len(diameters_um), abs=3)


def test_a_saved_model_and_timing_shorten_the_learning(tracked, tuned, small, tmp_path):
    scenario = stillplane.load_scenario(small, {"scanner.stamp_delay_ms": 25, "seed": 2})
    result = stillplane.run(
        scenario, out=tmp_path, model=tracked / "model.json", timing=tuned / "timing.toml"
    )
    assert result.summary == summary(result.folder)
    assert result.summary["timing"]["stamp_delay_ms"] == pytest.approx(
        summary(tuned)["stamp_delay_ms"]
    )
    assert result.summary["learning_s"] < summary(tracked)["learning_s"] - 1
    assert result.summary["residual_rms_um"] < 1


def test_an_earlier_run_is_never_overwritten(tracked, small):
    before = summary(tracked)
    ended = command("run", small, "--out", tracked)
    assert (ended.status, summary(tracked)) == (2, before)
    assert "--out" in ended.err


def test_default_folders_are_fresh_and_stay_under_reports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = {fresh_folder(None, "../<b>x</b>").resolve() for _ in range(3)}
    assert len(folders) == 3
    assert {folder.parent for folder in folders} == {tmp_path / "reports" / "runs"}


def test_compare_sets_the_methods_side_by_side(compared):
    track, paper, gate, none = summary(compared)["methods"].values()
    assert track["residual_rms_um"] < paper["residual_rms_um"] < none["residual_rms_um"] / 4
    assert track["dose_per_valid_frame"] == pytest.approx(1, abs=0.1)
    assert paper["dose_per_valid_frame"] == pytest.approx(3, abs=0.2)
    assert gate["valid_fraction"] < 0.5
    assert summary(compared / "gate")["valid_fraction"] == gate["valid_fraction"]


def test_a_run_ends_with_a_few_figures_and_its_verdict(small, tmp_path, monkeypatch):
    skip_run_reports(monkeypatch)
    printed = succeed("run", small, "--out", tmp_path).out
    assert printed.splitlines()[-2].startswith("The plane held still to ")
    assert "Residual" in printed
    assert "residual_rms_um" not in printed


def test_compare_keeps_a_row_and_a_report_for_a_method_that_fails(small, tmp_path, monkeypatch):
    def only_paper_works(plan, *others):
        if plan.scenario.method != "paper":
            raise stillplane.AnalysisError("Nothing is in view.")
        return conduct(plan, *others)

    skip_run_reports(monkeypatch)
    monkeypatch.setattr("stillplane._run.job.conduct", only_paper_works)
    monkeypatch.setattr("stillplane._workers.usable_cores", lambda: 1)
    ended = succeed("run", small, "--compare", "--out", tmp_path)
    assert "gate failed: Nothing is in view." in ended.out
    assert "Nothing is in view." in (tmp_path / "gate" / "report.html").read_text("utf-8")
    assert summary(tmp_path)["methods"]["paper"]["valid_fps"] == pytest.approx(10, abs=1)


def test_a_failed_analysis_exits_with_3_and_leaves_no_model(small, tmp_path):
    dark = ("--method", "paper", "--set", "specimen.peak_photons=0")
    ended = command("run", small, *dark, "--out", tmp_path)
    assert ended.status == 3
    assert not (tmp_path / "model.json").exists()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--method", "best"], "track"),
        (["--seed", "-1"], "seed"),
        (["--set", "duration_s"], "KEY=VALUE"),
        (["--set", "motion.trace=absent.csv"], "absent.csv"),
        (["--timing", "absent.toml"], "absent.toml"),
        (["--model", "absent.json"], "absent.json"),
        (["--hil", "absent.toml"], "absent.toml"),
        (["--compare", "--method", "gate"], "--method"),
        (["--bogus"], "--bogus"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_the_folder_usable(flags, words, small, tmp_path):
    ended = command("run", small, "--out", tmp_path, *flags)
    assert ended.status == 2
    assert words in ended.err
    assert not list(tmp_path.iterdir())


@attrs.frozen
class ShapelessModel:
    frequencies_hz: tuple = ()

    def cylinders(self, times_s):
        return None

    def target_um(self, times_s, target):
        return 100 + np.sin(times_s**2)


def test_a_report_needs_no_truth_no_vessel_and_no_period(small, tmp_path):
    trial = simulate(Plan(stillplane.load_scenario(small, {"method": "paper"})))
    fit = attrs.evolve(trial.outcome.fit, model=ShapelessModel(), cloud=np.empty((0, 4)))
    bare = attrs.evolve(trial, truth=None, outcome=attrs.evolve(trial.outcome, fit=fit))
    run_page(bare, Clips(), RunCharts(bare.scenario, SecondProcess())).write(tmp_path)
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert bare.summary["residual_rms_um"] is None
    assert "no measure of how still" in html
    assert "no steady period" in html
    assert "xz section" not in html


def test_help_loads_nothing_heavy():
    script = "from stillplane.__main__ import *; main(['run', '--help']); print(*sys.modules)"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    assert b"--compare" in printed
    assert not {b"numpy", b"numba", b"matplotlib", b"scipy"} & set(printed.split())
    assert "emulate" in succeed("--help").out


def test_each_chart_can_be_sent_to_a_second_process_once_and_the_vessels_early(small):
    scenario = stillplane.load_scenario(small, {"method": "paper", "duration_s": 1})
    sent = []

    class Pickling(SecondProcess):
        def start(self, work, *arguments):
            sent.append(work.__name__)
            return pickle.loads(pickle.dumps(partial(work, *arguments)))

    charts = RunCharts(scenario, Pickling())
    trial = simulate(Plan(scenario), [charts])
    assert sent == ["vessel_blocks"]
    charts.start(trial)
    assert sent == ["vessel_blocks", "residual_blocks", "estimate_blocks", "motion_chart"]


def test_every_public_name_resolves():
    assert all(getattr(stillplane, name).__name__ == name for name in stillplane.__all__)
    assert not hasattr(stillplane, "sweep")
