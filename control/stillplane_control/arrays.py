"""Array types, and a typed way to compile pixel loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Image = NDArray[Any]
"""Rows by columns, of whatever numeric type the detector gives."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(signature: str | None = None, **options: Any) -> Callable[[_Function], _Function]:
    """Compile with numba, cached on disk and free of the interpreter lock.

    With a signature the function compiles on import and never again, which is what keeps
    compilation out of the real-time loop.
    """
    import numba

    settings = {"cache": True, "nogil": True, "fastmath": True, "error_model": "numpy"} | options
    return cast("Callable[[_Function], _Function]", numba.njit(signature, **settings))


def rms(values: Floats) -> float:
    """Root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def robust_sigma(values: Floats) -> float:
    """The standard deviation about zero of the Gaussian bulk of these values."""
    return 1.4826 * float(np.median(np.abs(values)))
