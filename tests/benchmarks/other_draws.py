"""The random experiments of `draws.py`, with other frames or in real stacks."""

import itertools

import numpy as np
from draws import draw
from tissues import SHARED

_SCANS = (
    (256, 256, 30), (256, 256, 58), (256, 512, 30), (400, 400, 20), (512, 128, 110),
    (512, 256, 58), (512, 512, 15), (796, 512, 30), (1024, 1024, 15),
)  # fmt: skip
_STACKS = (
    "capillaries_lightsheet", "liver_vessels_lightsheet", "mouse_cortex_serial2p", "neuron_2p",
)  # fmt: skip


def with_other_frames(seed: int) -> dict:
    """Of another size and rate, which may come later or be lost."""
    drawn, rng = draw(seed), np.random.default_rng([seed, 1])
    width_px, height_px, rate_fps = _SCANS[rng.integers(len(_SCANS))]
    if height_px < width_px and "specimen.azimuth_deg" in drawn:
        drawn["specimen.azimuth_deg"] *= 0.3  # the user turns a strip to lie across the vessel
    return drawn | {
        "scanner.width_px": width_px,
        "scanner.height_px": height_px,
        "scanner.rate_fps": rate_fps,
        "scanner.delivery_ms": rng.uniform(1, 15),
        "scanner.drop_fraction": 0.01 * (rng.random() < 0.3),
        "description": f"{drawn['description']}, {width_px} x {height_px} at {rate_fps} fps",
    }


def in_a_real_stack(seed: int) -> dict:
    """In place of a draw's cortex, and in half of them with a real movie's activity."""
    rng, stack = np.random.default_rng([seed, 2]), _STACKS[seed % len(_STACKS)]
    drawn = next(
        each for each in map(draw, itertools.count(100 * seed)) if each["specimen.kind"] == "cortex"
    )
    size_px, active = int(rng.choice([256, 512])), rng.random() < 0.5
    del drawn["specimen.transient_size"], drawn["specimen.neuropil_size"]
    if active:
        drawn["specimen.movie"] = str(SHARED / "movies" / "cortex_active.tif")
    name = drawn["description"].replace("cortex", "active " * active + stack)
    return drawn | {
        "seed": seed,
        "specimen.kind": "tissue",
        "specimen.volume": str(SHARED / "volumes" / f"{stack}.tif"),
        "specimen.voxel_um": [float(rng.choice([2, 3, 5])), 1.5, 1.5],
        "scanner.width_px": size_px,
        "scanner.height_px": size_px,
        "description": f"{name}, {size_px} x {size_px}",
    }
