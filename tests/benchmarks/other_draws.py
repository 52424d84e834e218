"""The random experiments of `draws.py`, each changed in one respect."""

import itertools

import numpy as np
from draws import draw
from tissues import SHARED

_SCANS = (
    (256, 256, 30), (256, 256, 58), (256, 512, 30), (400, 400, 20), (512, 128, 110),
    (512, 256, 58), (512, 512, 15), (796, 512, 30), (1024, 1024, 15),
)  # fmt: skip
_SMALL = {"scanner.width_px": 256, "scanner.height_px": 256}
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


def with_slow_frames(seed: int) -> dict:
    """From 5 to 12 frames a second, which only a ventilated animal allows."""
    drawn, rate_fps = _ventilated(seed), 5 * 2.4 ** np.random.default_rng([seed, 3]).random()
    return _changed(drawn, f"{rate_fps:.1f} fps", _SMALL | {"scanner.rate_fps": rate_fps})


def with_quick_breaths(seed: int) -> dict:
    """At 2.2 to 4 Hz, and shallower for it."""
    drawn, rate_hz = _ventilated(seed), np.random.default_rng([seed, 4]).uniform(2.2, 4)
    shorter = drawn["motion.frequency_hz"] / rate_hz
    scaled = {
        f"motion.{key}": shorter * drawn[f"motion.{key}"]
        for key in ("inhale_ms", "exhale_ms", "span_um", "sideways_um")
    }
    return _changed(drawn, f"{rate_hz:.1f} Hz", scaled | {"motion.frequency_hz": rate_hz})


def on_a_short_travel(seed: int) -> dict:
    """Tissue on a drive of 38 to 100 µm, of which the breath takes a quarter."""
    drawn = _ventilated(seed, lambda each: "target.plane_um" in each)
    travel_um = np.random.default_rng([seed, 5]).uniform(38, 100)
    middle = dict.fromkeys(["target.plane_um", "specimen.depth_um"], travel_um / 2)
    keys = {"focus.travel_um": travel_um, "motion.span_um": travel_um / 4, "motion.sideways_um": 2}
    return _changed(drawn, f"{travel_um:.0f} µm of travel", keys | middle)


def with_a_change(seed: int) -> dict:
    """In mid-hold the ventilator is turned up or down by a fifth, or the specimen slips."""
    drawn, kind = _ventilated(seed), seed % 4
    factor = (1.2, 0.8)[kind // 2]
    if kind % 2:
        name, keys = "slips", {"motion.slip_um": [12, 9, 25 * (1, -1)[kind // 2]]}
    else:
        name, keys = f"× {factor}", {"motion.change_rate": factor, "motion.change_size": factor}
    return _changed(drawn, name, keys | {"motion.change_at_s": 32, "duration_s": 7})


def in_a_vessels_region(seed: int) -> dict:
    """A vessel with a `target.region`, which is therefore read against a stack of its wall."""
    drawn = _ventilated(seed, lambda each: "target.z_fraction" in each)
    return _changed(drawn, "a region", _SMALL | {"target.region": [0.05, 0, 0.95, 1]})


def with_a_dilation(seed: int) -> dict:
    """In mid-hold a vessel widens or narrows by 5 to 15 % in 10 s."""
    drawn = _ventilated(seed, lambda each: "target.z_fraction" in each)
    share = np.random.default_rng([seed, 6]).uniform(0.05, 0.15) * (-1) ** seed
    keys = {"motion.dilation": share, "motion.dilation_at_s": 26, "motion.dilation_s": 10}
    return _changed(drawn, f"{share:+.0%}", _SMALL | keys | {"duration_s": 20})


KINDS = {
    "frames": with_other_frames, "stacks": in_a_real_stack, "slow": with_slow_frames,
    "quick": with_quick_breaths, "short": on_a_short_travel, "change": with_a_change,
    "region": in_a_vessels_region, "dilation": with_a_dilation,
}  # fmt: skip


def _ventilated(seed, suits=lambda _: True):
    draws = map(draw, itertools.count(100 * seed))
    return next(each for each in draws if "ventilated" in each["description"] and suits(each))


def _changed(drawn, name, keys):
    return drawn | keys | {"description": f"{drawn['description']}, {name}"}
