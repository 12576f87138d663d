"""A folder in which work is kept as it goes, and from which it resumes."""

import json
import time
from collections.abc import Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from reservoir_model.files.atomic import whole_file
from reservoir_model.files.snapshots import CHECKPOINT_FORMAT, read_snapshot, write_snapshot
from reservoir_model.system.errors import InputError, located

from .population import Population
from .progress import Progress

Folder = str | PathLike[str]
CLASSES = {"population": Population, "progress": Progress}
IDENTITY = "checkpoint.json"
# A large state is kept less often, so that writing takes at most a twentieth of the time.
SECONDS_BETWEEN_WRITES, _TIMES_THE_LAST_WRITE = 30.0, 20
_SECONDS_UNTIL_ABANDONED = 60


class Checkpoint:
    """`identity` is all that must be the same for the work in the folder to be this run's."""

    def __init__(self, folder: Folder, **identity: Any) -> None:
        if not isinstance(folder, str | PathLike):
            raise InputError(f"checkpoint: expected the path of a folder, got {folder!r}")
        self.folder = Path(folder)
        self._due = time.perf_counter() + SECONDS_BETWEEN_WRITES
        document = json.dumps({"format": CHECKPOINT_FORMAT, **identity}, indent=2) + "\n"
        path = self.folder / IDENTITY
        with located(f"checkpoint {self.folder}"):
            if path.exists():
                _compare(path, json.loads(document))
            elif any(self.folder.glob("*.npz")):
                raise InputError(f"{IDENTITY} is missing, so nothing says whose work this is")
            else:
                with whole_file(path) as file:
                    file.write(document.encode())
        for abandoned in self.folder.glob(".*.npz.*.partial"):
            with suppress(OSError):
                if time.time() - abandoned.stat().st_mtime > _SECONDS_UNTIL_ABANDONED:
                    abandoned.unlink()

    @property
    def is_due(self) -> bool:
        return time.perf_counter() >= self._due

    def write(self, name: str, state: Mapping[str, Any]) -> None:
        started = time.perf_counter()
        write_snapshot(self.folder / f"{name}.npz", state, CLASSES)
        now = time.perf_counter()
        self._due = now + max(SECONDS_BETWEEN_WRITES, _TIMES_THE_LAST_WRITE * (now - started))

    def read(self, name: str) -> dict[str, Any] | None:
        path = self.folder / f"{name}.npz"
        return read_snapshot(path, CLASSES) if path.exists() else None


def _compare(path: Path, identity: dict[str, Any]) -> None:
    try:
        found = dict(json.loads(path.read_bytes()))
    except (OSError, TypeError, ValueError):
        raise InputError(f"{IDENTITY} is damaged; remove the folder to start afresh") from None
    for key, value in identity.items():
        if found.get(key) != value:
            cause = (
                "the case or the model has changed"
                if key == "input_hash"
                else f"its {key} is {found.get(key)!r}, not {value!r}"
            )
            raise InputError(f"it comes from other inputs: {cause}; remove it, or use another")
