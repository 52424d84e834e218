"""Tissue at the edge of what can be read, and frames that come slower or faster than usual."""

import numpy as np
import pytest

from benchmarks.draws import draw
from twin_runs import small_trial, trial

LOOSE = {"target.tolerance_um": 2}


def test_cortex_too_dim_for_pairs_of_frames_is_learned_from_one_sweep():
    dim = {"specimen.mean_photons": 0.8, "focus.objective_share": 0}
    summary = small_trial("heavy-objective", LOOSE | dim).summary
    assert summary["learning_s"] < 25
    assert summary["valid_fraction"] > 0.95
    assert summary["residual_rms_um"] < 0.5


def test_tissue_that_changes_only_over_tens_of_microns_is_held():
    coarse = {"specimen.grain_um": 30, "specimen.mean_photons": 3, "motion.span_um": 20}
    summary = small_trial("tissue", LOOSE | coarse).summary
    assert summary["valid_fraction"] > 0.9
    assert summary["residual_rms_um"] < 0.5


def test_slow_frames_show_a_heart_above_half_their_rate():
    slow = {"scanner.rate_fps": 15, "motion.heart_hz": 9.1, "motion.pulsation": 0.08}
    summary = small_trial("ventilated-mouse", slow).summary
    assert summary["frequencies_hz"] == pytest.approx([1.7, 9.1], abs=0.01)
    assert summary["residual_rms_um"] < 0.3


@pytest.mark.slow
def test_fast_frames_are_learned_from_for_as_many_breaths_as_usual():
    fast = {"scanner.height_px": 128, "scanner.rate_fps": 110}
    run = trial("phantom", draw(9041) | fast)
    assert 2 * run.outcome.fit.model.motion.reach_s > 10
    assert run.summary["residual_rms_um"] < 0.8


@pytest.mark.slow
def test_the_estimate_covers_a_faint_real_stack_that_hardly_changes_within_its_sections(
    shared_data,
):
    real = {
        "specimen.volume": str(shared_data / "volumes" / "mouse_cortex_serial2p.tif"),
        "specimen.voxel_um": [2, 1.5, 1.5],
        "specimen.mean_photons": 0.4,
        "specimen.background_photons": 0.03,
        "motion.span_um": 40,
        "scanner.width_px": 256,
        "scanner.height_px": 256,
        "scanner.psf_axial_um": 4,
        "duration_s": 5,
    }
    run = trial("tissue", LOOSE | real)
    off_um = np.nanmedian(run.frames.target_um - run.frame_truth.target_mean_um)
    assert abs(off_um) < 2 * run.outcome.model.uncertainty_um
    assert not run.summary["wrongly_valid_fraction"]
