"""Imports the libraries that only some rigs need."""

import importlib
from typing import Any

from stillplane_control.errors import DeviceError


def import_extra(module: str, extra: str) -> Any:
    """Import a module, or say how to install the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DeviceError(
            f"This rig needs {module.partition('.')[0]}, which cannot be imported ({error}). "
            f'In the Stillplane folder, run: pip install ".[{extra}]"'
        ) from error
