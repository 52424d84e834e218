"""Units of length and time as microscope files and spreadsheets spell them."""

_MICROMETRES = {
    "pm": 1e-6, "å": 1e-4, "nm": 1e-3, "nanometer": 1e-3, "nanometre": 1e-3,
    "um": 1.0, "micron": 1.0, "micrometer": 1.0, "micrometre": 1.0,
    "mm": 1e3, "millimeter": 1e3, "millimetre": 1e3, "cm": 1e4, "centimeter": 1e4, "dm": 1e5,
    "m": 1e6, "meter": 1e6, "metre": 1e6, "thou": 25.4, "in": 25400.0, "inch": 25400.0,
}  # fmt: skip
_SECONDS = {
    "ps": 1e-12, "ns": 1e-9, "us": 1e-6, "usec": 1e-6, "microsecond": 1e-6,
    "ms": 1e-3, "msec": 1e-3, "millisecond": 1e-3, "cs": 1e-2, "ds": 0.1,
    "s": 1.0, "sec": 1.0, "second": 1.0, "min": 60.0, "minute": 60.0,
    "h": 3600.0, "hr": 3600.0, "hour": 3600.0, "d": 86400.0,
}  # fmt: skip


def micrometres_per(unit: str) -> float | None:
    """The size of a unit of length, or None if it is none, as `pixel` is not."""
    return _look_up(_MICROMETRES, unit)


def seconds_per(unit: str) -> float | None:
    """The size of a unit of time, or None if it is none."""
    return _look_up(_SECONDS, unit)


def counted(count: int, noun: str) -> str:
    """Put a count before its noun, as in `1 channel` and `2 channels`."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def _look_up(sizes: dict[str, float], unit: str) -> float | None:
    name = unit.strip().lower()
    # ImageJ escapes the micro sign; others write a Greek mu, or encode it twice or not at all.
    for micro in ("\\u00b5", "âµ", "µ", "\u03bc", "\ufffd"):
        name = name.replace(micro, "u")
    return sizes.get(name) or (sizes.get(name.removesuffix("s")) if len(name) > 3 else None)
