"""A drawn vessel, and the paper's fit done plainly with a row for each pixel, to compare with."""

import numpy as np

from stillplane_control.analysis.model import Sweep

FREQUENCY_HZ = 0.5


def centre_um(times_s):
    angle = 2 * np.pi * FREQUENCY_HZ * times_s
    return 200 + 30 * np.cos(angle) + 5 * np.sin(3 * angle)


def drawn_sweep(
    shape=(45, 70), heights=24, frames=12, *, period_s=0.171, azimuth_deg=20.0, wall_um=30.0
):
    """A speckled wall 240 µm across, tilted by 4°, with bright specks all over the field."""
    rng = np.random.default_rng(0)
    pixel_um = 400 / max(shape)
    y, x = (pixel_um * (np.arange(n, dtype=np.float32) - (n - 1) / 2) for n in shape)
    azimuth, tilt = np.radians([azimuth_deg, 4.0]).tolist()
    across = (x * np.cos(azimuth) - y[:, None] * np.sin(azimuth)).astype(np.float32)
    along = (x * np.sin(azimuth) + y[:, None] * np.cos(azimuth)).astype(np.float32)
    start_s = period_s * np.arange(heights * frames)
    depth_um = np.repeat(np.linspace(0, 400, heights), frames)
    draws = rng.random((16, *shape), dtype=np.float32)
    images = []
    for below_um in (depth_um - centre_um(start_s)).tolist():
        radius_um = np.hypot(across, below_um * float(np.cos(tilt)) - along * float(np.sin(tilt)))
        draw = np.roll(draws[rng.integers(16)], rng.integers(shape[0]), axis=0)
        bright = (np.abs(radius_um - 120) < wall_um / 2) & (draw < 0.9) | (draw > 0.9985)
        images.append(np.where(bright, np.uint16(1200), np.uint16(100)))
    return Sweep(images, start_s, depth_um, pixel_um, 0.0)


def bright_points(sweep, threshold_counts=900):
    """Rows of x, y, z and time."""
    parts = []
    for pixels, depth_um, time_s in zip(sweep.frames, sweep.depth_um, sweep.start_s, strict=True):
        places = np.argwhere(pixels >= threshold_counts) - (np.array(pixels.shape) - 1) / 2
        rest = np.tile([depth_um, time_s], (len(places), 1))
        parts.append(np.hstack([sweep.pixel_um * places[:, ::-1], rest]))
    return np.concatenate(parts)


def dense_fit(points, harmonics=6, ring=(0.8, 1.1)):
    """Return the coefficients of the barycentre and of the quadric, after the outlier ring."""
    angles = 2 * np.pi * FREQUENCY_HZ * points[:, 3:] * np.arange(harmonics)
    basis = np.hstack([np.cos(angles), np.sin(angles[:, 1:])])
    barycentre, quadric = _regressions(points[:, :3], basis)
    _, first, frame = np.unique(points[:, 3], return_index=True, return_inverse=True)
    offsets, forms = zip(*map(_cylinder, basis[first] @ quadric), strict=True)
    away = points[:, :3] - basis @ barycentre - np.array(offsets)[frame]
    radius = np.sqrt(np.einsum("ni,nij,nj->n", away, np.array(forms)[frame], away))
    kept = (ring[0] <= radius) & (radius <= ring[1])
    return _regressions(points[kept, :3], basis[kept])


def _regressions(positions, basis):
    barycentre = np.linalg.lstsq(basis, positions)[0]
    x, y, z = (positions - basis @ barycentre).T
    terms = np.column_stack([x * x, y * y, z * z, 2 * x * y, 2 * x * z, 2 * y * z, x, y, z])
    design = (basis[:, :, None] * terms[:, None, :]).reshape(len(x), -1)
    return barycentre, np.linalg.lstsq(design, np.ones(len(x)))[0].reshape(-1, 9)


def _cylinder(quadric):
    """The paper's d and C, with the variation along the axis projected out."""
    xx, yy, zz, xy, xz, yz = quadric[:6]
    matrix = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
    axis = np.linalg.eigh(matrix)[1][:, 0]
    across = np.eye(3) - np.outer(axis, axis)
    matrix = across @ matrix @ across
    offset = np.linalg.pinv(-2 * matrix, rcond=1e-9) @ across @ quadric[6:]
    return offset, matrix / (1 + offset @ matrix @ offset)
