"""Sections that the reports of several commands share."""

from collections.abc import Mapping
from typing import Any

from stillplane._diagnosis.region import region_advice
from stillplane._report.page import Listing
from stillplane._scenario import Scenario
from stillplane._scenario_text import scenario_toml


def notes_section(summary: Mapping[str, Any]) -> dict[str, list[str]]:
    """The summary's notes, and the region that it suggests."""
    return {"Notes": list(dict.fromkeys([*summary["notes"], *region_advice(summary)]))}


def settings_section(scenario: Scenario) -> dict[str, list[Listing]]:
    """Every key, folded away."""
    return {"Settings": [Listing("The resolved scenario", scenario_toml(scenario))]}
