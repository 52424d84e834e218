"""Sums of x^a y^b over a frame's bright pixels, to degree 4: all that the fit needs of it."""

import math

import numpy as np

from stillplane_control.analysis.paper.masks import WORD_BITS, Mask, Words
from stillplane_control.arrays import Floats, kernel
from stillplane_control.shape.cylinder import Cylinders

POWERS = 5
NO_RING = np.zeros((2, 3))
"""Puts every pixel on the axis, so that any ring that starts at 0 keeps them all."""


def _byte_sums() -> Words:
    """For each byte of a word and each value, the power sums of the places of its set bits.

    Even a full word's sums fit side by side in two integers: powers 0, 1 and 2 from bits 0, 16
    and 32 of the first, and powers 3 and 4 from bits 0 and 32 of the second.
    """
    bits = np.arange(256)[:, None] >> np.arange(8) & 1
    places = np.arange(WORD_BITS, dtype=np.int64).reshape(8, 8)
    sums = [places**power @ bits.T for power in range(POWERS)]
    packed = sums[0] | sums[1] << 16 | sums[2] << 32, sums[3] | sums[4] << 32
    return np.stack(packed, axis=-1).astype(np.uint64)


_BYTE_SUMS = _byte_sums()


def frame_moments(mask: Mask, section: Floats, ring: tuple[float, float]) -> Floats:
    """Return `sums[a, b]` over the pixels in the ring, with x and y in pixels from the middle.

    `section @ (x, y, 1)` are a pixel's cylinder coordinates, whose length the ring bounds.
    """
    return _moments(mask.words, mask.width, section, ring[0], ring[1], _BYTE_SUMS)


def sections(cylinders: Cylinders, depth_um: Floats, pixel_um: float) -> Floats:
    """For each frame, the (2, 3) map from (x, y, 1) in pixels to its cylinder's coordinates."""
    radii_um = cylinders.radii_um
    inverse = np.linalg.solve(radii_um.mT @ radii_um, radii_um.mT)
    middle_um = np.outer(depth_um, [0, 0, 1]) - cylinders.centre_um
    return np.concatenate([inverse[:, :, :2] * pixel_um, inverse @ middle_um[:, :, None]], axis=2)


@kernel("uint64(int64, int64)", forceinline=True)
def _bits_before(column: int, first_column: int) -> np.uint64:
    count = min(max(column - first_column, 0), WORD_BITS)
    return (
        ~np.uint64(0) if count == WORD_BITS else (np.uint64(1) << np.uint64(count)) - np.uint64(1)
    )


@kernel("UniTuple(int64, 2)(float64, float64, float64, int64)", forceinline=True)
def _columns_within(room: float, spread: float, nearest: float, width: int) -> tuple[int, int]:
    """The half-open range of columns with `(column - nearest)² / spread <= room`."""
    if room <= 0:
        return 0, 0
    reach = math.sqrt(room * spread)
    first, last = max(nearest - reach, 0.0), max(nearest + reach, -1.0)
    return math.ceil(min(first, width)), math.floor(min(last, width)) + 1


@kernel("void(uint64, float64, uint64[:, :, ::1], float64[::1])", forceinline=True)
def _add_word(word: np.uint64, x: float, byte_sums: Words, line: Floats) -> None:
    """Add the power sums of a word whose first bit lies at `x`."""
    low = high = np.uint64(0)
    for byte in range(8):
        value = (word >> np.uint64(8 * byte)) & np.uint64(255)
        low += byte_sums[byte, value, 0]
        high += byte_sums[byte, value, 1]
    first, second = np.int64(low), np.int64(high)
    s0, s1, s2 = float(first & 0xFFFF), float(first >> 16 & 0xFFFF), float(first >> 32)
    s3, s4 = float(second & 0xFFFFFFFF), float(second >> 32)
    line[0] += s0
    line[1] += s1 + x * s0
    line[2] += s2 + x * (2 * s1 + x * s0)
    line[3] += s3 + x * (3 * s2 + x * (3 * s1 + x * s0))
    line[4] += s4 + x * (4 * s3 + x * (6 * s2 + x * (4 * s1 + x * s0)))


@kernel(
    "float64[:, ::1](uint64[:, ::1], int64, float64[:, ::1], float64, float64, uint64[:, :, ::1])"
)
def _moments(
    words: Words, width: int, section: Floats, inner: float, outer: float, byte_sums: Words
) -> Floats:
    """Along a line the squared cylinder radius is a parabola: the ring is two intervals of it."""
    sums, line = np.zeros((POWERS, POWERS)), np.zeros(POWERS)
    left = -(width - 1) / 2
    du, dv = section[0, 0], section[1, 0]
    spread = 1 / (du * du + dv * dv + 1e-30)  # finite even for a vessel along the lines
    for row in range(len(words)):
        y = row - (len(words) - 1) / 2
        u = du * left + section[0, 1] * y + section[0, 2]
        v = dv * left + section[1, 1] * y + section[1, 2]
        nearest = -(u * du + v * dv) * spread
        least = (u + du * nearest) ** 2 + (v + dv * nearest) ** 2
        start, stop = _columns_within(outer * outer - least, spread, nearest, width)
        hole, hole_end = _columns_within(inner * inner - least, spread, nearest, width)
        line[:] = 0.0
        for place in range(words.shape[1]):
            word = words[row, place]
            if word:
                column = place * WORD_BITS
                word &= _bits_before(stop, column) & ~_bits_before(start, column)
                word &= _bits_before(hole, column) | ~_bits_before(hole_end, column)
                _add_word(word, left + column, byte_sums, line)
        y_power = 1.0
        for b in range(POWERS):
            for a in range(POWERS - b):
                sums[a, b] += line[a] * y_power
            y_power *= y
    return sums
