"""Finds the keys that a scenario sets in vain, by noting which ones the twin never asks for."""

from typing import Any, cast

import attrs

from stillplane_twin.settings import TwinSettings

_TABLES = ("motion", "specimen", "focus", "sensor", "pan")  # their kinds use different keys


class _Watched:
    """Stands for one table of settings."""

    def __init__(self, table: Any) -> None:
        self._table = table

    def __getattr__(self, key: str) -> Any:
        vars(self)[key] = value = getattr(self._table, key)
        return value


class KeyWatch:
    """Build the twin from its `settings`."""

    def __init__(self, given: TwinSettings) -> None:
        self._given = given
        self._tables = {name: _Watched(getattr(given, name)) for name in _TABLES}
        self.settings = cast("TwinSettings", _Watched(given))
        vars(self.settings).update(self._tables)

    def notes(self) -> tuple[str, ...]:
        """Ask after a run, since some keys are first read in it."""
        unused = [
            f"{name}.{key}"
            for name, watched in self._tables.items()
            for key in _changed(getattr(self._given, name))
            if key not in vars(watched)
        ]
        note = (
            f"These keys do not apply to this scenario, and changed nothing: {', '.join(unused)}."
        )
        return (note,) if unused else ()


def _changed(table: Any) -> list[str]:
    fields = attrs.fields(type(table))
    return [key.name for key in fields if getattr(table, key.name) != key.default]
