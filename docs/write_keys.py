"""Write keys.md from the settings classes: `python docs/write_keys.py`."""

from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import attrs

from stillplane._expect import FIGURES
from stillplane._scenario_text import key_tables, toml_value
from stillplane_control.drivers.settings import DeviceSettings, RigSettings, VisaSettings
from stillplane_control.schema import Key, keys

_HEAD = """# Keys

Every key of a [scenario](#scenarios) and of a [rig file](#rig-files). A name ends in its unit.
`python docs/write_keys.py` writes this page from the code.

## Scenarios

A default is assumed, unless a source follows its meaning. `paper` is Kunisch et al. 2024.
"""
_RIG_HEAD = """## Rig files

A [rig file](rig.md) begins with `format = 1`. A meaning that starts with a driver's name applies to
that driver alone. `[trigger]` has only the keys of every device.
"""
_COLUMNS = "Key", "Default", "Takes", "Meaning"
_SHARED = {"Every device": DeviceSettings, "A laser or generator on VISA": VisaSettings}
_WORDS = {float: "", int: "whole", bool: "boolean", str: "text", Path: "path"}


def keys_page() -> str:
    """One table for each table of a scenario, then one for each device."""
    return "\n".join([_HEAD, *_scenario_sections(), _RIG_HEAD, *_rig_sections()])


def _scenario_sections() -> Iterator[str]:
    for table, members in key_tables().items():
        yield _section(f"`[{table}]`" if table else "Top level", _COLUMNS, map(_cells, members))
    figures = ((f"`{figure}`", meaning) for figure, meaning in FIGURES.items())
    yield _section("`[expect]`", ("Figure of `summary.json`", "Meaning"), figures)


def _rig_sections() -> Iterator[str]:
    """Keys that several devices share are listed once."""
    listed: set[tuple[str, ...]] = set()
    tables = [(title, keys(shared)) for title, shared in _SHARED.items()]
    dotted = (key for key in keys(RigSettings) if "." in key.name)
    devices = groupby(dotted, lambda key: f"Rig: `[{key.name.partition('.')[0]}]`")
    for title, members in chain(tables, devices):
        if rows := [row for row in map(_cells, members) if row not in listed]:
            yield _section(title, _COLUMNS, rows)
        if title in _SHARED:
            listed.update(rows)


def _section(title: str, head: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    first, *lines = (f"| {' | '.join(row)} |" for row in (head, *rows))
    return "\n".join([f"### {title}", "", first, "|---" * len(head) + "|", *lines, ""])


def _cells(key: Key) -> tuple[str, ...]:
    source = "" if key.source in ("", "assumed") else f" ({key.source})"
    name, takes = key.name.split(".", 1)[-1], _takes(key.kind, key.within)
    return f"`{name}`", _default(key), takes, key.meaning + source


def _takes(kind: Any, within: tuple[float, float] | None) -> str:
    """Briefer than a message says it, as the name has the unit."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Literal:
        return ", ".join(f"`{toml_value(option)}`" for option in arguments)
    if origin is tuple:
        count = "" if arguments[-1] is ... else f" of {len(arguments)}"
        return f"list{count}: {_takes(arguments[0], within)}"
    limits = "{:g} to {:g}".format(*within) if within else ""
    return ", ".join(filter(None, [limits, _WORDS.get(kind, "table")]))


def _default(key: Key) -> str:
    if key.default is attrs.NOTHING:
        return "required"
    is_zero_for_unset = key.default == 0 and key.within and key.within[0] > 0
    if (
        is_zero_for_unset
        or key.default in (None, "", ())
        or key.name.rpartition(".")[2] == "options"
    ):
        return "unset"
    return f"`{toml_value(key.default)}`"


if __name__ == "__main__":
    Path(__file__).with_name("keys.md").write_text(keys_page(), encoding="utf-8")
