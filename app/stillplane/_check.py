"""The `check` job: hold scenarios against their [expect] tables."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from attrs import frozen

from stillplane._expect import Finding
from stillplane._files import make_folder
from stillplane._run.attempt import Attempt, attempt_all
from stillplane._run.trial import Plan
from stillplane._scenario import Scenario, as_scenario
from stillplane_control.errors import InputError

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@frozen(eq=False)
class Checked:
    """A scenario and how its run went."""

    scenario: Scenario
    attempt: Attempt

    @property
    def findings(self) -> list[Finding]:
        return list(self.scenario.expect.findings(self.attempt.summary))

    @property
    def misses(self) -> list[str]:
        if self.attempt.error:
            return [self.attempt.error]
        return [str(finding) for finding in self.findings if not finding.met]


def check(scenario: Scenario | str | Path) -> list[str]:
    """Run a scenario on the twin and return a sentence for each expectation it misses.

    A run that fails counts as a miss. No files are written.

    Raises:
        InputError: The scenario is wrong, or has no [expect] table.
    """
    return check_all([as_scenario(scenario)])[0].misses


def require_expectations(scenarios: Sequence[Scenario]) -> None:
    """Refuse a check that could not fail."""
    for scenario in scenarios:
        if not scenario.expect.bounds():
            raise InputError(
                f"{scenario.name} expects nothing, so its check could not fail: add an [expect] "
                "table with a line such as residual_rms_um = { max = 0.5 }."
            )


def check_all(
    scenarios: Sequence[Scenario], workers: int | None = None, step: str | None = None
) -> list[Checked]:
    """Run scenarios side by side."""
    require_expectations(scenarios)
    attempts = attempt_all(list(map(Plan, scenarios)), step, workers)
    return list(map(Checked, scenarios, attempts))


def summarise(results: Sequence[Checked]) -> dict[str, Any]:
    """The content of a check's `summary.json`."""
    runs = [
        {"scenario": each.scenario.name, "misses": each.misses} | each.attempt.summary
        for each in results
    ]
    return {"passed": not any(each.misses for each in results), "runs": runs}


def write_junit(results: Sequence[Checked], path: Path) -> None:
    """Write one test case for each scenario: an error if its run failed, a failure for a miss."""
    errors = sum(bool(each.attempt.error) for each in results)
    failures = sum(bool(each.misses) for each in results) - errors
    suites = ElementTree.Element("testsuites")
    counts = {"tests": str(len(results)), "failures": str(failures), "errors": str(errors)}
    suite = ElementTree.SubElement(suites, "testsuite", counts, name="stillplane check")
    for each in results:
        wall_s = each.attempt.summary.get("wall_s", 0)
        name = _NOT_XML.sub("?", each.scenario.name)
        case = ElementTree.SubElement(
            suite, "testcase", classname="stillplane.check", name=name, time=f"{wall_s:.2f}"
        )
        if each.misses:
            message = _NOT_XML.sub("?", "; ".join(each.misses))
            ElementTree.SubElement(
                case, "error" if each.attempt.error else "failure", message=message
            )
        ElementTree.SubElement(case, "system-out").text = "\n".join(map(str, each.findings))
    ElementTree.indent(suites)
    make_folder(path.parent)
    ElementTree.ElementTree(suites).write(path, encoding="utf-8", xml_declaration=True)
