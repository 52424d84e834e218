"""Write keys.md from the settings classes: `python docs/write_keys.py`."""

from pathlib import Path

from stillplane._expect import FIGURES
from stillplane._scenario_text import key_tables, toml_value
from stillplane_control.schema import Key

_HEAD = """# Scenario keys

Every key of a [scenario](scenarios.md). The source says where a default comes from: `paper` is
Kunisch et al. 2024, and `assumed` has no measurement behind it. `python docs/write_keys.py` writes
this page from the code.
"""


def keys_page() -> str:
    """One table for each table of a scenario."""
    lines = [_HEAD]
    for table, keys in key_tables().items():
        lines += [f"## `[{table}]`" if table else "## Top level", ""]
        lines += ["| Key | Default | Takes | Meaning | Source |", "|---|---|---|---|---|"]
        lines += [*map(_row, keys), ""]
    lines += ["## `[expect]`", "", "Each is a figure of a run's `summary.json`.", ""]
    lines += ["| Figure | Meaning |", "|---|---|"]
    lines += [f"| `{figure}` | {meaning} |" for figure, meaning in FIGURES.items()]
    return "\n".join(lines) + "\n"


def _row(key: Key) -> str:
    default = "unset" if key.default is None else f"`{toml_value(key.default)}`"
    source = key.source if "." in key.name else ""
    name = key.name.rpartition(".")[2]
    return f"| `{name}` | {default} | {key.allowed} | {key.meaning} | {source} |"


if __name__ == "__main__":
    Path(__file__).with_name("keys.md").write_text(keys_page(), encoding="utf-8")
