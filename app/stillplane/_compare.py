"""`run --compare`: every method on one scenario and seed."""

from functools import partial
from pathlib import Path
from typing import get_args

import attrs

from stillplane._files import Result, fresh_folder, write_summary
from stillplane._report.compare import compare_page
from stillplane._run.attempt import Attempt, attempt, attempt_all
from stillplane._run.job import run_into
from stillplane._run.trial import Plan
from stillplane_control.errors import AnalysisError
from stillplane_control.settings import Method


def compare_methods(plan: Plan, out: Path | None, record: bool) -> Result:
    """Run each method into a folder of its own, and set them side by side."""
    scenario, methods = plan.scenario, get_args(Method)
    plans = [attrs.evolve(plan, scenario=attrs.evolve(scenario, method=name)) for name in methods]
    folder = fresh_folder(out, f"{scenario.name}-compare")
    finished = attempt_all(plans, "Comparing methods", work=partial(_run_method, folder, record))
    attempts = dict(zip(methods, finished, strict=True))
    by_method = {name: each.summary or {"error": each.error} for name, each in attempts.items()}
    result = write_summary(
        folder, {"scenario": scenario.name, "seed": scenario.seed, "methods": by_method}
    )
    compare_page(scenario, attempts, by_method).write(folder)
    if all(each.error for each in finished):
        raise AnalysisError(f"Every method failed. {finished[0].error}")
    return result


def _run_method(folder: Path, record: bool, plan: Plan) -> Attempt:
    own = folder / plan.scenario.method
    own.mkdir()
    return attempt(plan, partial(run_into, own, record=record))
