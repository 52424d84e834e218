"""Living tissue, and the honesty of the verdict on it."""

import numpy as np
import pytest
import tifffile

from app.small import command, summary
from stillplane import AnalysisError, load_scenario
from stillplane._run.job import make_plan
from stillplane._run.trial import build_twin, simulate
from stillplane._timing_file import load_timing, save_timing
from stillplane_control.analysis.model_file import load_model, save_model
from stillplane_control.analysis.registration.reading import Reading
from stillplane_control.compensation.loop.verdict import Judge
from stillplane_control.compensation.prediction.predictor import Expectation
from stillplane_control.settings import Target
from twin_runs import SMALL, small_trial, trial

BRIGHTER = {"specimen.mean_photons": 8}  # a small frame has a sixteenth of the pixels


@pytest.fixture(scope="module")
def heavy():
    return small_trial("heavy-objective", BRIGHTER | {"seed": 5})


def test_a_ringing_that_the_sensor_misses_is_measured_and_kept(heavy, tmp_path):
    timing = heavy.outcome.timing
    assert timing.ringing.frequency_hz == pytest.approx(58, abs=2)
    assert heavy.summary["residual_rms_um"] < 0.5
    assert heavy.summary["wrongly_valid_fraction"] == 0
    save_timing(timing, tmp_path / "timing.toml")
    assert load_timing(tmp_path / "timing.toml").ringing == timing.ringing


@pytest.mark.slow
def test_a_saved_stack_is_resumed(heavy, tmp_path):
    save_model(heavy.outcome.fit.model, tmp_path / "model.json")
    model = load_model(tmp_path / "model.json")
    again = small_trial("heavy-objective", BRIGHTER | {"seed": 5}, model=model).summary
    assert again["learning_s"] < 0.7 * heavy.summary["learning_s"]
    assert again["residual_rms_um"] < 0.5
    assert again["valid_fraction"] > 0.95


@pytest.mark.slow
def test_deformation_counts_against_a_frame_until_a_region_is_picked():
    uneven = {"motion.uneven_per_mm": [0.8, 0], "target.tolerance_um": 0.8}
    whole, part = (
        small_trial("tissue", uneven | each).summary
        for each in ({}, {"target.region": [0.4, 0, 0.6, 1]})
    )
    assert whole["valid_fraction"] < 0.6
    assert "target.region" in whole["notes"][-1]
    assert part["valid_fraction"] > 0.9
    assert whole["wrongly_valid_fraction"] == part["wrongly_valid_fraction"] == 0


@pytest.mark.parametrize("per_mm", [[0.2, 0], [0, 0.2]], ids=["across", "along"])
def test_a_vessel_that_slants_as_it_moves_says_so_in_its_estimate(per_mm, tmp_path):
    run = small_trial("ventilated-mouse", {"motion.uneven_per_mm": per_mm})
    residual_um = run.summary["residual_rms_um"]
    assert residual_um > 1
    assert run.summary["estimated_residual_rms_um"] == pytest.approx(residual_um, rel=0.2)
    save_model(run.outcome.fit.model, tmp_path / "model.json")
    gradient_per_um = load_model(tmp_path / "model.json").specimen.gradient_per_um
    assert gradient_per_um == run.outcome.fit.model.specimen.gradient_per_um


def test_vignetting_does_not_shrink_a_bright_lumen():
    changes = {"specimen.kind": "lumen", "scanner.vignetting": 0.55}
    assert small_trial("phantom", changes).summary["residual_rms_um"] < 0.25


def test_a_slow_frames_lost_rows_are_excused_only_while_the_breath_keeps_time(heavy):
    model, limits = heavy.outcome.fit.model, build_twin(load_scenario("tissue")).rig.focus.limits
    judge = Judge(model, Target(), limits, period_s=1.0)
    times_s = np.linspace(0, 1, len(model.specimen.grid.rows))
    still_um = np.full(len(times_s), 200.0)
    reading = Reading(0 * still_um, 0.01, 0.0, (0.0, 0.0), None, lost_share=0.03)
    frame = Expectation(0.0, times_s, None, still_um, still_um, {}), still_um, reading, 0.0, False
    assert judge.verdict(0, *frame).valid
    judge.keeps_time = False
    assert not judge.verdict(1, *frame).valid


def test_a_plane_is_named_by_its_depth_at_one_moment_and_moves_with_the_reference(heavy):
    model, limits = heavy.outcome.fit.model, build_twin(load_scenario("tissue")).rig.focus.limits
    judge = Judge(model, Target(), limits)
    times_s = np.linspace(0, 1 / 30, len(model.specimen.grid.rows))
    beat_um = 200 + 10 * np.cos(2 * np.pi * 10 * (times_s - 1 / 60))
    expected = Expectation(0.0, times_s, None, beat_um, beat_um, {})
    judge.verdict(
        0, expected, beat_um, Reading(0 * beat_um, 0.01, 0.0, (0.0, 0.0), None), 0.0, False
    )
    assert judge.anchor.time_s == pytest.approx(1 / 60)
    assert judge.anchor.depth_um == pytest.approx(210, abs=0.1)
    judge.move(1.5)
    assert judge.anchor.depth_um == pytest.approx(211.5, abs=0.1)
    judge.forget_anchor()
    judge.verdict(
        1, expected, beat_um, Reading(0 * beat_um, 0.5, 0.0, (0.0, 0.0), None), 0.0, False
    )
    assert judge.anchor.depth_um == pytest.approx(210, abs=0.1)


def with_reference(folder, seed, order):
    """The plan of `tissue`, with a stack that is brighter, shifted and 3 µm a plane."""
    twin = build_twin(load_scenario("tissue", SMALL | {"motion.span_um": 0, "seed": seed}))
    photons = np.array([twin.expected_photons(each, 0.0) for each in np.arange(140, 270, 3.0)])
    counts = np.random.default_rng(0).poisson(5 * np.roll(photons, 3, axis=2))[::order]
    tifffile.imwrite(folder / "stack.tif", counts.astype(np.uint16))
    pixel_um = twin.rig.scanner.format.pixel_um
    given = {
        "track.reference": str(folder / "stack.tif"),
        "track.reference_voxel_um": [3, pixel_um, pixel_um],
    }
    return make_plan(load_scenario("tissue", SMALL | given), None, None)


@pytest.mark.parametrize("order", [1, -1], ids=["downward", "upward"])
def test_a_stack_of_the_users_shortens_learning(order, tmp_path):
    figures = simulate(with_reference(tmp_path, 1, order)).summary
    assert figures["learning_s"] < 14
    assert figures["residual_rms_um"] < 0.3
    assert figures["valid_fraction"] > 0.98


@pytest.mark.slow
def test_a_stack_of_another_place_is_refused(tmp_path):
    with pytest.raises(AnalysisError, match="another place"):
        simulate(with_reference(tmp_path, 2, 1))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"specimen.diameter_um": 600, "specimen.depth_um": 400}, "sides are out of view"),
        ({"scanner.field_um": 150}, "widen the field"),
    ],
)
def test_a_run_that_holds_no_frame_says_why_and_exits_3(changes, cause, tmp_path):
    settings = [f"--set={key}={value}" for key, value in (SMALL | changes).items()]
    ended = command("run", "phantom", *settings, "--out", tmp_path)
    assert ended.status == 3
    assert cause in ended.err + ended.out
    assert cause in str(summary(tmp_path))
    assert cause in (tmp_path / "report.html").read_text("utf-8")


def test_a_vessel_too_wide_to_measure_is_held_by_the_depth_that_the_run_names():
    wide = {"scanner.field_um": 220, "specimen.mean_photons": 8, "motion.pulsation": 0.04}
    refused = small_trial("carotid", wide).summary
    assert refused["valid_fraction"] == 0
    plane_um = float(refused["notes"][-1].split("target.plane_um=")[1].rstrip("."))
    held = small_trial("carotid", wide | {"target.plane_um": plane_um}).summary
    assert held["valid_fraction"] > 0.95
    assert held["residual_rms_um"] < 1


@pytest.mark.parametrize("field_um", [320, 336, 360])
def test_an_oval_vessel_is_vouched_for_only_if_its_height_was_measured(field_um):
    oval = {"specimen.ellipticity": -0.08, "specimen.wall_um": 8, "specimen.azimuth_deg": 0}
    summary = small_trial("phantom", oval | {"scanner.field_um": field_um, "duration_s": 1}).summary
    assert not summary["wrongly_valid_fraction"]  # a round vessel's target would lie 4 µm off
    assert field_um < 360 or summary["valid_fraction"] > 0.98


@pytest.mark.slow
def test_cortex_whose_shadows_run_one_way_is_not_taken_for_a_vessel():
    summary = trial("awake-cortex", {"seed": 101, "duration_s": 2}).summary
    assert "Learned tissue" in summary["notes"][0]
    assert summary["valid_fraction"] > 0.95


def test_gasps_that_only_the_rehearsal_shows_are_told_and_saved(tmp_path):
    changes = SMALL | BRIGHTER | {"seed": 3, "track.survey_s": 4, "duration_s": 1}
    command("run", "gasping", *(f"--set={k}={v}" for k, v in changes.items()), "--out", tmp_path)
    swept, rehearsed = summary(tmp_path)["notes"][:2]
    assert "gasps" not in swept
    assert "gasps" in rehearsed
    gasps = load_model(tmp_path / "model.json").motion.gasps
    assert abs(gasps.shape_um).max() == pytest.approx(25, abs=1.5)


def test_a_heart_on_the_third_harmonic_of_the_breath_is_told_by_the_vessels_pulse():
    changes = {
        "motion.frequency_hz": 1.8,
        "motion.span_um": 55,
        "motion.heart_hz": 5.41,
        "motion.heart_span_um": 1.5,
        "motion.heart_wander": 0.01,
        "motion.pulsation": 0.07,
        "trigger.breath": False,
    }
    summary = small_trial("ventilated-mouse", changes).summary
    assert summary["frequencies_hz"] == pytest.approx([1.8, 5.41], abs=0.06)
    assert summary["residual_rms_um"] < 0.2
