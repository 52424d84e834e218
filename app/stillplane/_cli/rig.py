"""The commands for the bench: `emulate` and `doctor`."""

from pathlib import Path

from stillplane._cli.options import Assignments, Out, ScenarioName, Seed, load


def emulate(
    scenario: ScenarioName,
    /,
    *,
    seed: Seed = None,
    assignments: Assignments = None,
    out: Out = None,
) -> None:
    """Serve the twin behind the devices' wire protocols."""
    loaded = load(scenario, assignments, seed=seed)
    from stillplane import _hil
    from stillplane._files import fresh_folder

    _hil.emulate(loaded, fresh_folder(out, f"{loaded.name}-emulate"))


def doctor(rig: Path, /) -> None:
    """Check every device of a rig.

    Args:
        rig: The rig file.
    """
    from stillplane import _hil

    _hil.doctor(rig)
