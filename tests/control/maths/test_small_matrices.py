import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from stillplane_control.maths.small_matrices import inverse, inverse_of_positive, solved


@given(arrays(float, (5, 7), elements=st.floats(-10, 10)))
def test_they_agree_with_numpy(tall):
    square = tall @ tall.T + np.eye(5)
    assert square @ solved(square, tall) == pytest.approx(tall, abs=1e-9)
    assert inverse(square) == pytest.approx(np.linalg.inv(square), abs=1e-9)


@given(st.integers(1, 30), st.integers(0, 1000))
def test_a_positive_matrix_is_inverted_whatever_its_units(size, seed):
    rng = np.random.default_rng(seed)
    design, units = rng.normal(size=(2 * size + 2, size)), 10 ** rng.uniform(-4, 4, size)
    matrix, scales = design.T @ design, np.outer(units, units)

    found = inverse_of_positive(matrix * scales) * scales

    assert np.allclose(found @ matrix, np.eye(size), atol=1e-8)
