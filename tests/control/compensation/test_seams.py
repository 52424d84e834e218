import numpy as np
import pytest

from stillplane_control.compensation.loop.seams import Seams

ROWS_S = np.linspace(0, 0.031, 64)


def variance_um2(tilt_um, every=1):
    seams = Seams(tolerance_um=1.0)
    for frame in range(0, 60, every):
        times_s = frame / 30 + ROWS_S
        seams.note(times_s, 80 * np.sin(12 * times_s) + np.linspace(-tilt_um, tilt_um, 64))
    return seams.variance_um2


def test_quick_motion_and_lost_frames_leave_no_doubt():
    assert variance_um2(0) == variance_um2(0.5) == variance_um2(0, every=2) == 0


def test_frames_that_are_all_read_aslant_cannot_be_valid():
    assert variance_um2(2) > 1


@pytest.mark.parametrize(("deeper_um", "told_um"), [(0, 0), (-1.2, -1.2), (40, 3)])
def test_a_jump_is_told_with_its_sign_but_a_wild_one_is_cut_short(deeper_um, told_um):
    seams = Seams(tolerance_um=1.0)
    assert seams.note(ROWS_S, 100 * ROWS_S) == 0
    later_s = ROWS_S + 1 / 30
    assert seams.note(later_s, 100 * later_s + deeper_um) == pytest.approx(told_um, abs=1e-6)
