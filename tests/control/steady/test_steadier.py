import numpy as np
import pytest

from moving_tissue import (
    MARGIN_PX,
    bead_places_px,
    breath,
    breathing_movie,
    deformation,
    film,
    line_times_s,
    motion_px,
    texture,
    with_cells,
)
from stillplane_control.steady.steadier import Shot, Steadier
from stillplane_control.steady.warp import Warp

SHAPE = (96, 96)


def put_back(movie, found):
    return np.array([each.warp.apply(frame)[0] for each, frame in zip(found, movie, strict=True)])


def steadied(movie, **options):
    return put_back(movie, Steadier(**options).follow(Shot(frame[0]) for frame in movie))


@pytest.fixture
def short_blocks(monkeypatch):
    monkeypatch.setattr("stillplane_control.steady.steadier._BLOCK", 30)


def test_a_breath_that_shears_and_swirls_the_tissue_is_taken_out_of_another_channel():
    movie = breathing_movie()
    assert motion_px(movie[:, 1]) > 2
    assert motion_px(steadied(movie)[:, 1]) < 0.07


def test_a_slow_scan_is_straightened_though_a_breath_fits_within_a_frame():
    rng = np.random.default_rng(1)
    tissue, amounts = texture(rng, SHAPE), breath(line_times_s(40, SHAPE[0], frame_s=0.5))
    movie = film(lambda _: tissue, [(deformation(rng, SHAPE, 5), amounts)], rng, 8)
    assert motion_px(steadied(movie)[:, 1]) < 0.12


def test_bright_cells_that_all_crawl_one_way_do_not_drag_the_warp():
    rng, shape = np.random.default_rng(2), (160, 160)
    stroma, places = 0.3 * texture(rng, shape), rng.uniform(0, 160 + 2 * MARGIN_PX, (100, 2))
    heading = rng.normal(0.5, 1, 100)
    step_px = 1.5 * np.c_[np.sin(heading), np.cos(heading)]
    jerks = rng.normal(0, 1, (50, 1)).repeat(shape[0], axis=1)
    motions = [(deformation(rng, shape, 2), jerks)]
    movie = film(lambda t: with_cells(stroma, places + t * step_px, 3), motions, rng, 20)
    assert motion_px(steadied(movie)[:, 1]) < 0.12


def test_drifting_bands_of_hum_are_no_motion():
    movie = breathing_movie(frames=40).astype("f4")
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (40, 1, 1))
    movie[:, 0] += 4 * np.sin(0.3 * np.arange(SHAPE[0])[:, None] + phases)
    assert motion_px(steadied(movie)[:, 1]) < 0.1


def test_a_vessel_along_the_lines_is_no_hum_and_is_not_shaken_along_itself():
    rng, rows = np.random.default_rng(0), np.arange(SHAPE[0] + 2 * MARGIN_PX) - 96.0
    walls = np.exp(-0.5 * ((np.abs(rows) - 16) / 2) ** 2)[:, None] * np.ones(len(rows))
    motions = [(np.full(SHAPE, 4j), np.sin(2 * np.pi * 1.3 * line_times_s(60, SHAPE[0])))]
    movie = film(lambda _: walls + 0.05, motions, rng, 5)
    across_px, along_px = bead_places_px(steadied(movie)[:, 1]).std(axis=0).mean(axis=0)
    assert across_px < 0.15
    assert along_px < 0.6


@pytest.mark.parametrize("seed", range(3))
def test_a_still_vessel_that_leaves_the_field_is_not_pulled_in_from_its_edges(seed):
    rng, (y, x) = np.random.default_rng(seed), np.indices((256, 256))
    walls = sum(np.exp(-0.5 * ((x - at - 0.1 * y) / 12) ** 2) for at in (50, 170))
    stain = 1 + 0.2 * np.sin(y / 17 + x / 40 + seed)
    movie, prior = rng.poisson(20 * walls * stain + 0.5, (40, 256, 256)), Warp.of_lines((256, 256))
    found = Steadier().follow(Shot(frame.astype("u2"), prior) for frame in movie)
    assert np.abs(np.mean([each.warp.field_px() for each in found], axis=0)).max() < 0.5


def test_the_trace_of_a_constant_cell_does_not_show_the_breath():
    rng, amounts = np.random.default_rng(4), breath(line_times_s(46, SHAPE[0]))
    tissue, motions = texture(rng, SHAPE), [(deformation(rng, SHAPE, 6), amounts)]
    cell = with_cells(0 * tissue, [(MARGIN_PX + 40.3, MARGIN_PX + 51.6)], 1.0, radius_px=5)
    movie = film(lambda _: tissue, motions, rng, 4)
    movie[:, 1] = film(lambda _: cell, motions, rng, 20_000, order=3)[:, 0]
    before, after = (
        e[:, e.mean(axis=0) > 1e4].mean(axis=1) for e in (movie[:, 1], steadied(movie)[:, 1])
    )
    assert np.ptp(before) > 0.2 * before.mean()
    assert np.ptp(after) < 0.01 * after.mean()


def test_still_tissue_is_not_shaken():
    found = Steadier().follow(Shot(frame[0]) for frame in breathing_movie(frames=40, shift_px=0))
    assert max(np.abs(each.warp.field_px()).max() for each in found) < 0.02


def test_blocks_keep_one_origin_through_a_drift_on_any_number_of_cores(short_blocks):
    rng, times_s = np.random.default_rng(3), line_times_s(120, SHAPE[0])
    tissue = texture(rng, SHAPE)
    motions = [(deformation(rng, SHAPE, 3), breath(times_s)), (deformation(rng, SHAPE, 2), times_s)]
    movie = film(lambda t: tissue * np.exp(-t / 200), motions, rng, 8)
    alone = steadied(movie, threads=1)
    assert motion_px(alone[:, 1]) < 0.1
    np.testing.assert_array_equal(steadied(movie, threads=3), alone)


def test_another_field_is_counted_as_a_break_and_steadied_anew(short_blocks):
    movie = np.vstack([breathing_movie(seed, frames=30) for seed in (0, 1)])
    steadier = Steadier()
    still = put_back(movie, steadier.follow(Shot(frame[0]) for frame in movie))
    assert steadier.breaks == 1
    assert motion_px(still[30:, 1]) < 0.1


def test_frames_of_another_field_do_not_match():
    movie = breathing_movie(frames=50, photons=30)
    movie[20:23] = breathing_movie(seed=1, frames=3, photons=30)
    found = Steadier().follow(Shot(frame[0]) for frame in movie)
    assert [index for index, each in enumerate(found) if not each.matched] == [20, 21, 22]


def test_priors_set_the_origin():
    movie, prior = breathing_movie(frames=30, shift_px=0), Warp.of_lines(SHAPE, (2.5, -1.0))
    still = put_back(movie, Steadier().follow(Shot(frame[0], prior) for frame in movie))
    moved_px = (bead_places_px(still[:, 1]) - bead_places_px(movie[:, 1])).mean(axis=(0, 1))
    assert moved_px == pytest.approx([1.0, -2.5], abs=0.03)


def test_lines_that_are_not_valid_have_no_say():
    movie, valid = breathing_movie(frames=40), np.arange(SHAPE[0]) < 70
    spoiled = movie[:, 0].copy()
    spoiled[::3, 70:] = np.roll(spoiled[::3, 70:], 3, axis=2)
    shots = (Shot(each, valid=valid | bool(index % 3)) for index, each in enumerate(spoiled))
    assert motion_px(put_back(movie, Steadier().follow(shots))[:, 1]) < 0.1


@pytest.mark.parametrize("level", [0, 7])
@pytest.mark.parametrize("shape", [(16, 16), (17, 400), (400, 16), (5, 5)])
def test_frames_that_show_nothing_match_nothing(shape, level):
    found = [*Steadier().follow(Shot(np.full(shape, level, "u2")) for _ in range(9))]
    assert not any(each.matched or each.warp.coefficients.any() for each in found)
