"""Write rig-keys.md from the settings classes: `python docs/write_rig_keys.py`."""

from itertools import groupby
from pathlib import Path

import attrs

from stillplane._scenario_text import toml_value
from stillplane_control.drivers.settings import RigSettings
from stillplane_control.schema import Key, keys

_HEAD = """# Rig file keys

Every key of a [rig file](rig.md), besides `format = 1`. A meaning that starts with a driver's name
applies to that driver alone. `python docs/write_rig_keys.py` writes this page from the code.
"""


def rig_keys_page() -> str:
    """One table for each device."""
    lines = [_HEAD]
    dotted = (key for key in keys(RigSettings) if "." in key.name)
    for device, its_keys in groupby(dotted, lambda key: key.name.partition(".")[0]):
        lines += [
            f"## `[{device}]`",
            "",
            "| Key | Default | Takes | Meaning |",
            "|---|---|---|---|",
        ]
        lines += [*map(_row, its_keys), ""]
    return "\n".join(lines)


def _row(key: Key) -> str:
    name = key.name.partition(".")[2]
    doubt = " (unverified)" if key.source == "unverified" else ""
    return f"| `{name}` | {_default(key)} | {key.allowed} | {key.meaning}{doubt} |"


def _default(key: Key) -> str:
    if key.default is attrs.NOTHING:
        return "required"
    is_zero_for_unset = key.default == 0 and key.within and key.within[0] > 0
    if is_zero_for_unset or key.default in (None, "", ()) or key.name.endswith(".options"):
        return "unset"
    return f"`{toml_value(key.default)}`"


if __name__ == "__main__":
    Path(__file__).with_name("rig-keys.md").write_text(rig_keys_page(), encoding="utf-8")
