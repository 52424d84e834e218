"""Reads rig.toml."""

from importlib import resources
from pathlib import Path
from typing import Any

from stillplane._files import refuse_newer
from stillplane_control.drivers.settings import REQUIRED_ROLES, RigSettings
from stillplane_control.schema import build, keys
from stillplane_control.text.files import read_toml, resolve_path


def load_rig(rig_toml: Path) -> RigSettings:
    """Check a rig file as a whole. Its paths are relative to it. No device is touched."""
    # An absent table is taken as empty, so that the message names each key that it needs.
    table: dict[str, Any] = {name: {} for name in REQUIRED_ROLES} | read_toml(rig_toml)
    refuse_newer(table, rig_toml)
    for key in keys(RigSettings):
        device, _, name = key.name.partition(".")
        values = table.get(device)
        if key.kind is Path and isinstance(values, dict) and isinstance(values.get(name), str):
            values[name] = resolve_path(values[name], rig_toml.parent)
    return build(RigSettings, table, str(rig_toml))


def example_rig() -> str:
    """Return a commented rig file to start from."""
    return resources.files(__package__).joinpath("rig.example.toml").read_text(encoding="utf-8")
