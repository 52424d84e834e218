"""Settings declared once, with meaning, range and source, and built from TOML tables."""

import difflib
import functools
import math
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import attrs

from stillplane_control.errors import InputError

_Settings = TypeVar("_Settings")

_UNITS = {
    "_um_per_s": "µm/s", "_um_per_v": "µm/V", "_um_per_min": "µm/min", "_rad_per_s": "rad/s",
    "_um": "µm", "_us": "µs", "_ms": "ms", "_s": "s", "_hz": "Hz", "_v": "V", "_deg": "°",
    "_ppm": "ppm", "_px": "pixels", "_counts": "counts", "_photons": "photons", "_fps": "frames/s",
}  # fmt: skip
_KINDS = {
    bool: "true or false", int: "a whole number", float: "a number", str: "text", Path: "a path",
}  # fmt: skip


def setting(
    default: Any,
    meaning: str,
    within: tuple[float, float] | None = None,
    source: str = "assumed",
) -> Any:
    """Declare a key. A default of `attrs.NOTHING` makes it required."""
    return attrs.field(
        default=default, metadata={"meaning": meaning, "within": within, "source": source}
    )


@attrs.frozen
class Key:
    """One key of a settings file, for messages, commented copies and the docs."""

    name: str
    kind: Any
    default: Any
    meaning: str
    within: tuple[float, float] | None
    source: str

    @property
    def unit(self) -> str:
        return next((unit for end, unit in _UNITS.items() if self.name.endswith(end)), "")

    @property
    def allowed(self) -> str:
        """What the key takes, in words."""
        if self.within is None:
            return _describe(self.kind) + (f" in {self.unit}" if self.unit else "")
        low, high = self.within
        return f"{_describe(self.kind)} from {low:g} to {high:g} {self.unit}".rstrip()


def keys(cls: type, prefix: str = "") -> Iterator[Key]:
    """List every key below a settings class by its dotted name."""
    for key in _own_keys(cls, prefix):
        if attrs.has(key.kind):
            yield from keys(key.kind, f"{key.name}.")
        else:
            yield key


def build(cls: type[_Settings], table: Mapping[str, Any], origin: str) -> _Settings:
    """Make settings from a table, or raise one `InputError` that lists every fault in it.

    A class checks its keys against each other by raising `InputError` after its `__init__`.
    """
    faults: list[str] = []
    built: _Settings = _build(cls, table, "", [key.name for key in keys(cls)], faults)
    if faults:
        raise InputError(f"{origin}: " + "\n  ".join(faults))
    return built


@functools.cache
def _own_keys(cls: type, prefix: str) -> tuple[Key, ...]:
    hints, found = get_type_hints(cls), []
    for field in attrs.fields(cls):
        kind, notes = hints[field.name], field.metadata
        if get_origin(kind) in (Union, types.UnionType):
            kind = next(option for option in get_args(kind) if option is not types.NoneType)
        meaning, source = notes.get("meaning", ""), notes.get("source", "")
        within = notes.get("within")
        found.append(Key(prefix + field.name, kind, field.default, meaning, within, source))
    return tuple(found)


def _build(
    cls: type, table: Mapping[str, Any], prefix: str, known: list[str], faults: list[str]
) -> Any:
    own = {key.name.removeprefix(prefix): key for key in _own_keys(cls, prefix)}
    faults_before = len(faults)
    values = {}
    for name, value in table.items():
        key = own.get(name)
        if key is None:
            faults.append(_unknown(prefix + name, value, known))
        elif attrs.has(key.kind) and isinstance(value, Mapping):
            values[name] = _build(key.kind, value, f"{key.name}.", known, faults)
        else:
            try:
                values[name] = _convert(key.kind, value, key.within)
            except ValueError:
                faults.append(f"{key.name} is {value!r}, but must be {key.allowed}.")
    faults.extend(
        f"{key.name} is missing: give {key.allowed}."
        for name, key in own.items()
        if key.default is attrs.NOTHING and name not in table
    )
    if len(faults) == faults_before:
        try:
            return cls(**values)
        except InputError as error:
            faults.append(str(error))
    return None


def _unknown(name: str, value: Any, known: list[str]) -> str:
    while isinstance(value, Mapping) and value:
        inner, value = next(iter(value.items()))
        name = f"{name}.{inner}"
    misplaced = [key for key in known if key.rpartition(".")[2] == name.rpartition(".")[2]]
    nearest = difflib.get_close_matches(name.lower(), misplaced or known, n=1, cutoff=0)
    return f"{name} is not a key; did you mean {nearest[0]}?"


def _convert(kind: Any, value: Any, within: tuple[float, float] | None) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Literal and value in arguments:
        return value
    if origin is dict and isinstance(value, Mapping):
        return dict(value)
    if origin is tuple and isinstance(value, list | tuple):
        kinds = arguments[:1] * len(value) if arguments[-1] is ... else arguments
        return tuple(_convert(each, item, within) for each, item in zip(kinds, value, strict=True))
    if kind in (int, float) and type(value) in (int, float):
        low, high = within or (-1e300, 1e300)
        if low <= value <= high and (kind is float or value == math.floor(value)):
            return kind(value)
    if kind is Path and isinstance(value, str | Path):
        return Path(value)
    if kind in (bool, str) and isinstance(value, kind):
        return value
    raise ValueError(value)


def _describe(kind: Any) -> str:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Literal:
        return "one of " + ", ".join(repr(option) for option in arguments)
    if origin is tuple:
        count = "" if arguments[-1] is ... else f" of {len(arguments)}"
        return f"a list{count}, each {_describe(arguments[0])}"
    return _KINDS.get(kind, "a table")
