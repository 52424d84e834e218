import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillplane_control.analysis.paper import bright_mask
from stillplane_control.analysis.paper.moments import NO_RING, frame_moments


def bits(mask):
    return mask.is_set(*np.indices((len(mask.words), mask.width)))


@given(
    shape=st.tuples(st.integers(1, 9), st.integers(1, 200)),
    density=st.sampled_from([0.1, 0.6, 1.0]),
    along_line=st.sampled_from([0.0, 1e-9, 0.01, 0.05]),
    seed=st.integers(0, 1000),
)
def test_moments_are_the_sums_over_bright_pixels_in_the_ring(shape, density, along_line, seed):
    rng = np.random.default_rng(seed)
    bright = rng.random(shape) < density
    section = rng.normal(size=(2, 3)) * [along_line, 0.2, 0.5]
    y, x = np.nonzero(bright) - (np.array(shape)[:, None] - 1) / 2
    radius = np.linalg.norm(section @ [x, y, np.ones_like(x)], axis=0)
    inside = (radius >= 0.8) & (radius <= 1.1)
    mask = bright_mask(bright, 1)

    for found, kept in (
        (frame_moments(mask, section, (0.8, 1.1)), inside),
        (frame_moments(mask, NO_RING, (0.0, 1.0)), slice(None)),
    ):
        expected = [[np.sum(x[kept] ** a * y[kept] ** b) for b in range(5)] for a in range(5)]
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-6)


@pytest.mark.parametrize("dtype", ["u1", "i1", "<u2", ">u2", "i2", "u4", "i8", "f2", "f4", "f8"])
@pytest.mark.parametrize("threshold", [-5, 50, 50.5, 900])
def test_any_pixel_type_and_layout_is_thresholded_alike(dtype, threshold):
    values = np.random.default_rng(0).integers(0, 100, (128, 7))
    pixels = values.astype(dtype).T
    pixels.flags.writeable = False
    mask = bright_mask(pixels, threshold)
    np.testing.assert_array_equal(bits(mask), threshold <= values.T)
    assert mask.count == np.sum(values >= threshold)


def test_thinning_keeps_an_exact_and_even_share():
    mask = bright_mask(np.arange(300).reshape(3, 100) % 3, 1)
    draws = np.array([bits(mask.thinned(50, seed)) for seed in range(0, 10**15, 10**12)])
    assert set(draws.sum(axis=(1, 2))) == {50}
    np.testing.assert_allclose(draws.mean(axis=0), bits(mask) / 4, atol=0.06)
