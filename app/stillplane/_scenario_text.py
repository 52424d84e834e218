"""Write a scenario as commented TOML that runs again."""

from itertools import groupby
from operator import attrgetter
from pathlib import Path

import attrs
import tomli_w

from stillplane._expect import FIGURES
from stillplane._scenario import KEYS, Scenario, changed_keys
from stillplane_control.schema import Key


def key_tables() -> dict[str, list[Key]]:
    """The keys of each table but [expect]; the top level comes first, named by an empty text."""
    settings = [key for key in KEYS.values() if not key.name.startswith("expect.")]
    settings.sort(key=lambda key: "." in key.name)
    tables = groupby(settings, key=lambda key: key.name.rpartition(".")[0])
    return {name: list(members) for name, members in tables}


def scenario_toml(scenario: Scenario) -> str:
    """List what was set, and then spell out every key, each below its meaning and range."""
    changed = changed_keys(scenario)
    lines = [
        "# What was set, apart from the defaults. Below, each of these is marked `# set`.",
        *(f"#   {name} = {toml_value(value)}" for name, value in changed.items()),
        "",
    ]
    for table, members in key_tables().items():
        lines += ["", f"[{table}]"] if table else []
        for key in members:
            value = attrgetter(key.name)(scenario)
            lines += _entry(key.name.rpartition(".")[2], value, f"{key.meaning} ({key.allowed})")
            lines[-1] += "  # set" if key.name in changed else ""
    lines += ["", "[expect]", "# What `stillplane check` demands: { min = ..., max = ... }"]
    for figure, meaning in FIGURES.items():
        lines += _entry(figure, getattr(scenario.expect, figure), meaning)
        lines[-1] += "  # set" if f"expect.{figure}" in changed else ""
    return "\n".join(lines) + "\n"


def save_scenario(scenario: Scenario, path: Path) -> None:
    """Write it as `scenario_toml` spells it."""
    path.write_text(scenario_toml(scenario), encoding="utf-8")


def toml_value(value: object) -> str:
    """Spell a value on one line."""
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(toml_value, value))}]"
    if attrs.has(type(value)):
        members = attrs.asdict(value, filter=lambda _, member: member is not None)  # type: ignore[arg-type]
        return f"{{ {', '.join(f'{name} = {toml_value(v)}' for name, v in members.items())} }}"
    plain = value.as_posix() if isinstance(value, Path) else value
    return tomli_w.dumps({"v": plain}).removeprefix("v = ").rstrip("\n")


def _entry(name: str, value: object, comment: str) -> list[str]:
    return [f"# {comment}", f"# {name} =" if value is None else f"{name} = {toml_value(value)}"]
