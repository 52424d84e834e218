"""`runs.jsonl`: a line for each finished run, from which a sweep resumes."""

import json
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from stillplane._files import FORMAT, fresh_folder, refuse_newer
from stillplane_control.errors import InputError


class Journal:
    """The results in a sweep's folder, by the identity of their runs."""

    def __init__(self, folder: Path, identities: Collection[str]) -> None:
        self._path = folder / "runs.jsonl"
        if not self._path.is_file():
            fresh_folder(folder, "")
            self._path.touch()
        self.results = self._read()
        if not self.results.keys() <= set(identities):
            raise InputError(
                f"{folder} holds runs of another sweep, which are never overwritten: repeat that "
                "sweep's settings to resume it, or give --out a new folder."
            )

    def add(self, identity: str, result: dict[str, Any]) -> None:
        """Append a result. It starts its own line, in case the last one was cut short."""
        self.results[identity] = result
        with self._path.open("a", encoding="utf-8") as file:
            file.write("\n" + json.dumps({"format": FORMAT, "run": identity, "result": result}))

    def _read(self) -> dict[str, dict[str, Any]]:
        results = {}
        for line in self._path.read_bytes().splitlines():
            with suppress(ValueError, KeyError, AttributeError):  # cut short: that run is repeated
                entry = json.loads(line)
                refuse_newer(entry, self._path)
                results[entry["run"]] = entry["result"]
        return results
