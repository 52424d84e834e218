"""Frames of a stack that show nothing, and planes that lie beside their neighbours."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
from attrs import evolve
from scipy import fft, ndimage

from stillplane._measure.turns import among, by_parity
from stillplane_control.analysis.measure.depth_trace import DepthTrace
from stillplane_control.analysis.measure.disorder import unevenly_spaced
from stillplane_control.analysis.measure.inputs import FEWEST_PLANES, ZStack
from stillplane_control.analysis.measure.overlap import FEWEST_PX
from stillplane_control.analysis.measure.steadying import planes_of
from stillplane_control.analysis.registration.binned import Grid
from stillplane_control.analysis.registration.locate import compressed
from stillplane_control.analysis.registration.pyramid import octaves
from stillplane_control.analysis.volume import Volume
from stillplane_control.arrays import Bools, Floats, Image, Ints, rms

_BLANK = 0.05  # of the contrast's variance nearby; no tissue fades so fast, and comes back
_NEARBY_PLANES = 4
_NAMED = 8
_GAP_SHARE = 0.08  # of the depth that is missing
_BINS = 128
_REACH = 0.2  # of the field, from one plane to the next
_PEAK_SIGMAS = 4.0  # in each half of the field, at one place
_GAIN = 1.25  # over the correlation without a shift; structure that runs aslant gains less
_LINKED = 0.85  # with fewer, the tissue also moved in depth, and that has its own remedy
_CROPPED = 0.1  # of each side, at most


def without_odd_planes(stack: ZStack) -> tuple[ZStack, list[str]]:
    """The stack without its blank frames and with its planes in line, and notes that say so."""
    depths_um, plane = planes_of(stack.depth_um)
    height, width = next(stack.frames_at([0])).shape
    grid = Grid(height, width, 1.0).binned_by((height * width) ** 0.5 / _BINS)
    sums, contrasts = np.zeros((len(depths_um), *grid.shape), np.float32), np.zeros(len(plane))
    last = np.empty(0)
    for index, pixels in enumerate(stack.frames_at(range(len(plane)))):
        sums[plane[index]] += grid.reduce(pixels)
        even, odd = by_parity(pixels)
        is_copy = plane[index] != plane[index - 1] and np.array_equal(even, last)
        is_lost, last = is_copy or pixels.min() == pixels.max(), even
        contrasts[index] = np.nan if is_lost else np.mean(even * odd)
    blank = _blank(contrasts, plane)
    kept = np.flatnonzero(~blank)
    shown, place = np.unique(plane[kept], return_inverse=True)
    if len(shown) < FEWEST_PLANES:
        return stack, []
    notes = [_blank_note(stack, np.flatnonzero(blank))] if blank.any() else []
    stack = evolve(stack, frames_at=among(stack.frames_at, kept), depth_um=stack.depth_um[kept])
    shifts_px = grid.bin_px * _shifts_bins(sums[shown])
    is_single = len(shown) == len(kept)
    if not shifts_px.any() or (is_single and _breathed(sums[shown], shifts_px / grid.bin_px)):
        return stack, notes
    size_px = rms(np.linalg.norm(shifts_px, axis=1))
    notes.append(f"Its planes lay {size_px:.2g} pixels RMS beside each other, and are put in line.")
    return _in_line(stack, shifts_px[place], np.array([height, width])), notes


def with_errors_of_gaps(trace: DepthTrace, stack: ZStack) -> DepthTrace:
    """Where planes are missing, the depth is read against a guess of what they showed."""
    depths_um = planes_of(stack.depth_um)[0]
    steps_um = np.diff(depths_um)
    missing_um = np.where(steps_um > 1.5 * np.median(steps_um), steps_um - np.median(steps_um), 0)
    if not missing_um.any():
        return trace
    beside_um = np.maximum(np.append(missing_um, 0), np.append(0, missing_um))
    added_um = _GAP_SHARE * np.interp(trace.depth_um, depths_um, beside_um)
    return evolve(trace, error_um=np.hypot(trace.error_um, added_um))


def _blank(contrasts: Floats, plane: Ints) -> Bools:
    """Level, or with far less contrast than the planes on both sides."""
    best = np.zeros(plane.max() + 1)
    np.fmax.at(best, plane, contrasts)
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(best, _NEARBY_PLANES), _NEARBY_PLANES + 1
    ).max(axis=1)
    nearby = np.minimum(windows[: len(best)], windows[_NEARBY_PLANES:])
    return np.asarray(np.isnan(contrasts) | (np.abs(contrasts) < _BLANK * nearby[plane]))


def _blank_note(stack: ZStack, blank: Ints) -> str:
    named = ", ".join(f"{each} (at {stack.depth_um[each]:g} µm)" for each in blank[:_NAMED])
    more = f" and {len(blank) - _NAMED} more" if len(blank) > _NAMED else ""
    return f"Blank or copied planes or frames, counted from 0, are left out: {named}{more}."


def _shifts_bins(planes: Floats) -> Floats:
    """How far down and right each plane lies; zeros unless some clearly lie beside the next."""
    details = np.array([octaves(each, 1)[0] for each in planes])
    details = compressed(details - np.median(details, axis=0) if len(planes) > 8 else details)
    links = np.array([_link(*pair) for pair in pairwise(details)])
    found = np.flatnonzero(np.isfinite(links[:, 0]))
    if not (links[found, 2] > _GAIN).any() or len(found) < _LINKED * (np.ptp(found) + 1):
        return np.zeros((len(planes), 2))
    links[links[:, 2] <= 1] = 0  # within half a bin, where a slant would only add up
    shifts = np.cumsum(np.vstack([np.zeros(2), np.nan_to_num(links[:, :2])]), axis=0)
    return np.asarray(shifts - np.median(shifts, axis=0))


def _breathed(planes: Floats, shifts: Floats) -> bool:
    """Single frames that also moved in depth are put in order later, shifts and all."""
    pairs = zip(planes, shifts, strict=True)
    moved = np.array([ndimage.shift(each, -shift, mode="nearest") for each, shift in pairs])
    return unevenly_spaced(Volume(moved, 0.0, 1.0, 1.0), [*moved])


def _link(one: Floats, other: Floats) -> Floats:
    """The shift from one plane to the other, and its gain; NaN unless both halves show it."""
    halves = np.array([one, one])
    halves[0, :, : one.shape[1] // 2] = halves[1, :, one.shape[1] // 2 :] = 0
    alike = fft.irfft2(fft.rfft2(halves).conj() * fft.rfft2(other), one.shape)
    rows, columns = reach = (_REACH * np.array(one.shape)).astype(int) + 1
    alike = np.roll(alike, (rows, columns), (1, 2))[:, : 2 * rows + 1, : 2 * columns + 1]
    both = alike.sum(axis=0)
    peak = np.array(np.unravel_index(both[1:-1, 1:-1].argmax(), 2 * reach - 1)) + 1
    row, column = peak
    if not (alike[:, row, column] > _PEAK_SIGMAS * alike.std(axis=(1, 2))).all():
        return np.full(3, np.nan)
    lines = np.array([both[row - 1 : row + 2, column], both[row, column - 1 : column + 2]])
    before, at, after = lines.T
    between = np.clip((after - before) / (2 * (2 * at - before - after) + 1e-20), -1, 1)
    return np.append(peak - reach + between, at[0] / max(both[rows, columns], 1e-3 * at[0]))


def _in_line(stack: ZStack, shifts_px: Floats, shape: Ints) -> ZStack:
    """Crop both sides alike, so that the middle of the field stays where it was."""
    most = np.minimum(_CROPPED * shape, (shape - FEWEST_PX) / 2)
    top, left = np.clip(np.abs(shifts_px).max(axis=0), 0, most).astype(int)

    def frames_at(indices: Iterable[int]) -> Iterator[Image]:
        wanted = [*indices]
        for index, pixels in zip(wanted, stack.frames_at(wanted), strict=True):
            moved = ndimage.shift(pixels, -shifts_px[index], np.float32, mode="nearest")
            yield np.ascontiguousarray(moved[top : shape[0] - top, left : shape[1] - left])

    return evolve(stack, frames_at=frames_at)
