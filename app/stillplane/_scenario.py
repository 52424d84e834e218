"""A scenario: everything about one run, read from TOML and checked as a whole."""

from collections.abc import Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any

from attrs import Factory, asdict, frozen

from stillplane._expect import Expect
from stillplane._files import FORMAT
from stillplane._scenario_layers import Layers, dotted, override
from stillplane_control.errors import InputError
from stillplane_control.schema import build, keys, setting
from stillplane_control.settings import (
    ControlSettings,
    HoldSettings,
    Method,
    PaperSettings,
    StackSettings,
    Target,
    TrackSettings,
)
from stillplane_twin.settings import TwinSettings


@frozen
class Scenario(TwinSettings):
    """The simulated rig, what the controller is told, and what is expected of it."""

    format: int = setting(FORMAT, "The version of this file's layout", (1, FORMAT))
    name: str = setting("scenario", "Shown in tables and reports; unset, the file's name")
    description: str = setting("", "One line on what it tests")
    seed: int = setting(0, "One seed gives one result", (0, 1e18))
    method: Method = setting("track", "How to compensate")
    duration_s: float = setting(20.0, "Length of the compensation phase", (0.5, 14400))
    target: Target = Factory(Target)
    track: TrackSettings = Factory(TrackSettings)
    paper: PaperSettings = Factory(PaperSettings)
    expect: Expect = Factory(Expect)
    hold: HoldSettings = Factory(HoldSettings)
    stack: StackSettings = Factory(StackSettings)

    @property
    def control(self) -> ControlSettings:
        """The part that the controller may see."""
        return ControlSettings(
            self.method, self.duration_s, self.target, self.track, self.paper, self.hold, self.stack
        )


KEYS = {key.name: key for key in keys(Scenario)}
_PATH_KEYS = [name for name, key in KEYS.items() if key.kind is Path]


def bundled_scenarios() -> dict[str, Path]:
    """The scenarios that ship with Stillplane, by name."""
    package = Path(__file__).resolve().parent
    folder = package / "scenarios"
    if not folder.is_dir():
        folder = package.parents[1] / "scenarios"  # a checkout keeps them at its top
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def load_scenario(
    name_or_path: str | Path, overrides: Mapping[str, object] | None = None
) -> Scenario:
    """Read a scenario, and any that it `extends`.

    Args:
        name_or_path: A TOML file, or the name of a bundled scenario.
        overrides: Values by dotted key, such as `{"motion.frequency_hz": 1.0}`. A path here is
            relative to the working directory; one in the file is relative to the file.

    Raises:
        InputError: Listing every key that is unknown or out of range.
    """
    layers = _layers()
    path = layers.locate(name_or_path)
    table = {"name": path.stem} | layers.read(path)
    table.pop("variants", None)
    override(table, anchored(overrides or {}))
    return build(Scenario, table, str(name_or_path))


def load_variants(name_or_path: str | Path) -> dict[str, dict[str, object]]:
    """The overrides that each `[variants.NAME]` of a scenario stands for."""
    layers = _layers()
    path = layers.locate(name_or_path)
    tables = layers.read(path).get("variants", {})
    if not (isinstance(tables, dict) and all(isinstance(each, dict) for each in tables.values())):
        raise InputError(f"{path}: give each variant a table of its own, as in [variants.fast].")
    # Each variant counts the files that it extends by itself.
    return {name: dotted(_layers().resolved(table, path)) for name, table in tables.items()}


def as_scenario(scenario: Scenario | str | Path) -> Scenario:
    """Load a scenario unless that is done already."""
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)


def changed_keys(scenario: Scenario) -> dict[str, Any]:
    """The values that differ from their defaults, by dotted key."""
    default = Scenario()
    names = dict.fromkeys(".".join(name.split(".")[:2]) for name in KEYS)
    values = {name: attrgetter(name)(scenario) for name in names}
    return {name: value for name, value in values.items() if value != attrgetter(name)(default)}


def revised(scenario: Scenario, overrides: Mapping[str, object], origin: str) -> Scenario:
    """Change a loaded scenario by dotted keys, and check it anew. None unsets a key."""
    table = asdict(scenario, filter=lambda _, value: value is not None)
    override(table, overrides)
    return build(Scenario, table, origin)


def _layers() -> Layers:
    return Layers(bundled_scenarios(), _PATH_KEYS)


def anchored(overrides: Mapping[str, object]) -> dict[str, object]:
    """The same, with paths counted from the working directory."""
    table: dict[str, Any] = {}
    override(table, overrides)
    _layers().anchor_paths(table, Path.cwd())
    return dict(overrides) | {k: v for k, v in dotted(table).items() if k in _PATH_KEYS}


def within(scenario: Scenario, folder: Path) -> Scenario:
    """Count its relative paths from a folder."""
    paths = _paths(scenario).items()
    return revised(
        scenario, {key: (folder / path).absolute() for key, path in paths}, scenario.name
    )


def as_seen_from(scenario: Scenario, folder: Path) -> Scenario:
    """Name the files in a folder relative to it, so that the folder can be moved."""
    inside = {k: p.name for k, p in _paths(scenario).items() if p.parent == folder.absolute()}
    return revised(scenario, inside, scenario.name) if inside else scenario


def missing_files(scenario: Scenario) -> list[Path]:
    """Those that it names in vain."""
    return [path for path in _paths(scenario).values() if not path.exists()]


def _paths(scenario: Scenario) -> dict[str, Path]:
    return {key: path for key in _PATH_KEYS if (path := attrgetter(key)(scenario))}
