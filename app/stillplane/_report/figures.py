"""Summaries as tables, for the terminal and the reports alike."""

from collections.abc import Iterable, Mapping
from typing import Any

from stillplane._report.page import Table, Tile, number


def tiles(summary: Mapping[str, Any], wanted: Iterable[tuple[str, str, str]]) -> list[Tile]:
    """Make a tile of each label, key and unit whose figure is known."""
    known = ((label, summary[key], unit) for label, key, unit in wanted)
    return [Tile(label, number(value), unit) for label, value, unit in known if value is not None]


def tile_table(shown: Iterable[Tile]) -> Table:
    """A report's leading figures, for the terminal."""
    return Table(("Figure", "Value"), [(each.label, f"{each.value} {each.unit}") for each in shown])


def figure_table(summary: Mapping[str, Any]) -> Table:
    """List the figures of a summary under the keys that `summary.json` has for them."""
    rows = [(key, _spell(value)) for key, value in summary.items() if _is_figure(key, value)]
    return Table(("Figure", "Value"), rows)


def _is_figure(key: str, value: object) -> bool:
    if isinstance(value, list):
        return bool(value) and all(isinstance(item, float) for item in value)
    return isinstance(value, int | float) and key not in ("format", "seed")


def _spell(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(number(item, 6) for item in value)
    return number(value, 4)
