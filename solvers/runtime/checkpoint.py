"""A checkpoint folder: the identity of a run, and the state from which it resumes."""

import copy
import json
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from reservoir_model.files.atomic import WriteError, nearest_folder, whole_file
from reservoir_model.files.locks import locked
from reservoir_model.files.snapshots import (
    CHECKPOINT_FORMAT,
    READABLE_FORMATS,
    Classes,
    read_snapshot,
    unreadable_format,
    write_snapshot,
)
from reservoir_model.formulation.fingerprint import Fingerprint
from reservoir_model.formulation.problem import Problem
from reservoir_model.system.errors import InputError, located

from .population import Population
from .progress import Progress
from .signals import interrupted

Folder = str | PathLike[str]
# For each stored name: the value's type, a test that it must pass, or the schema of a nested state.
Schema = Mapping[str, "type | Callable[[Any], bool] | Schema"]

CLASSES: Classes = {
    "population": (Population, ("candidates", "objective", "violation", "misses")),
    "progress": (
        Progress,
        ("stage", "generation", "evaluations", "seconds", "objective", "violation", "fraction"),
    ),
}
IDENTITY = "checkpoint.json"
# A large state is kept less often, so that writing takes at most a twentieth of the time.
SECONDS_BETWEEN_WRITES, _TIMES_THE_LAST_WRITE = 30.0, 20
_SECONDS_UNTIL_ABANDONED = 60
# From these a run goes on by another path than it would have taken. One that is stopped before a
# write is due does that little work again instead, and so ends exactly as an unbroken run.
_INEXACT_STATES = ("best", "archive")
_LAST_FORMAT_OF_FIRST_METHODS = 2
# A study holds sweeps, and those hold cases.
_DEEPEST_PART_OF_A_STUDY = 2
_FIRST_METHODS_NOTE = (
    "The checkpoint was begun by an earlier release, so the run has that release's methods. "
    "Remove the checkpoint to run today's."
)
# The inexact states that the present call has yet to write.
_held_back: ContextVar[dict[tuple["Checkpoint", str], dict[str, Any]]] = ContextVar("held_back")


@dataclass(frozen=True)
class TemporaryFolder(PathLike[str]):
    """A command's own checkpoint, which it removes once its results are saved."""

    path: Path
    # Whether work from other inputs is dropped, rather than refused.
    overwrite: bool

    def __fspath__(self) -> str:
        return str(self.path)


@contextmanager
def using_checkpoint(folder: Folder | None) -> Iterator[None]:
    """Lock the folder for one call. If that is not stopped, write the states that it held back."""
    if folder is None:
        yield
        return
    with locked(_path_of(folder) / IDENTITY):
        token, states = _held_back.set({}), _held_back.get()
        try:
            yield
        finally:
            _held_back.reset(token)
        if not interrupted() and not isinstance(folder, TemporaryFolder):
            for (checkpoint, name), state in states.items():
                checkpoint.write_now(name, state)


@contextmanager
def warning_if_unwritten(warned: set[str]) -> Iterator[None]:
    """A full disk must not end the run. Each cause is told once, and noted in `warned`."""
    try:
        yield
    except WriteError as error:
        if (cause := str(error).rpartition(": ")[2]) not in warned:
            warned.add(cause)
            warnings.warn(f"checkpoint {error}. The run goes on without it", stacklevel=1)


class Checkpoint:
    """The work in the folder is this run's only if `kind`, `model` and `options` are the same."""

    def __init__(
        self, folder: Folder, kind: str, model: Fingerprint | None = None, /, **options: Any
    ) -> None:
        self.folder, self._warned = _path_of(folder), set[str]()
        self._due = time.perf_counter() + SECONDS_BETWEEN_WRITES
        found = identity_in(folder)
        self.format = _format_of(folder)
        with located(f"checkpoint {self.folder}"):
            identity: dict[str, Any] = {"format": self.format, "kind": kind}
            if model is not None:
                identity["input_hash"] = model.in_format(self.format, kind)
            self._identity = json.dumps(identity | options, indent=2) + "\n"
            try:
                self._check_whose(found)
            except InputError:
                if not (isinstance(folder, TemporaryFolder) and folder.overwrite):
                    raise
                for path in (*self.folder.glob("*.npz"), self.folder / IDENTITY):
                    path.unlink(missing_ok=True)
        with warning_if_unwritten(self._warned):
            self._write_identity()
        for abandoned in self.folder.glob(".*.npz.*.partial"):
            with suppress(OSError):
                if time.time() - abandoned.stat().st_mtime > _SECONDS_UNTIL_ABANDONED:
                    abandoned.unlink()

    def _check_whose(self, found: dict[str, Any]) -> None:
        if found:
            _compare(found, json.loads(self._identity))
        elif any(self.folder.glob("*.npz")):
            raise InputError(f"{IDENTITY} is missing, so nothing says whose work this is")

    def _write_identity(self) -> None:
        if not (self.folder / IDENTITY).exists():
            with whole_file(self.folder / IDENTITY) as file:
                file.write(self._identity.encode())

    def problem_as_begun(self, problem: Problem) -> Problem:
        """Stored candidates mean what they did only if they are decoded as they were."""
        if self.format == CHECKPOINT_FORMAT:
            return problem
        return replace(
            problem,
            decodes_zones_and_ramps=self.format > 1,
            charges_negative_outflow=self.format > _LAST_FORMAT_OF_FIRST_METHODS,
        )

    @property
    def is_due(self) -> bool:
        return time.perf_counter() >= self._due

    def write(self, name: str, state: Mapping[str, Any]) -> None:
        """Keep a state. If the disk refuses it, warn, and leave the one that it has."""
        held, is_first = _held_back.get(None), not (self.folder / f"{name}.npz").exists()
        if held is not None and name in _INEXACT_STATES:
            if is_first and not self.is_due:
                held[self, name] = {key: copy.copy(value) for key, value in state.items()}
                return
            held.pop((self, name), None)
        self.write_now(name, state)

    def write_now(self, name: str, state: Mapping[str, Any]) -> None:
        started = time.perf_counter()
        with warning_if_unwritten(self._warned):
            self._write_identity()
            write_snapshot(self.folder / f"{name}.npz", state, CLASSES)
        now = time.perf_counter()
        self._due = now + max(SECONDS_BETWEEN_WRITES, _TIMES_THE_LAST_WRITE * (now - started))

    def read(
        self, name: str, schema: Schema, absent: Mapping[str, Any] | None = None
    ) -> dict[str, Any] | None:
        """The state that was written under this name, if any. It must fit the schema exactly.

        `absent` gives the values of names that earlier releases did not write.
        """
        path = self.folder / f"{name}.npz"
        if not path.exists():
            return None
        state = {**(absent or {}), **read_snapshot(path, CLASSES)}
        self.verify(name, state, schema)
        return state

    def verify(self, name: str, state: Mapping[str, Any], schema: Schema) -> None:
        for fault in _mismatches(state, schema):
            raise InputError(
                f"{self.folder / name}.npz: it does not match this run: {fault}; remove the "
                "folder to start afresh"
            )


def identity_in(folder: Folder | None) -> dict[str, Any]:
    """What a folder says of the run in it. Empty if it holds none."""
    if not isinstance(folder, str | PathLike) or not (Path(folder) / IDENTITY).exists():
        return {}
    with located(f"checkpoint {Path(folder)}"):
        return _read_identity(Path(folder) / IDENTITY)


def has_first_methods(folder: Folder | None) -> bool:
    """Whether the run in this folder was begun with the methods of the first release."""
    return _format_of(folder) <= _LAST_FORMAT_OF_FIRST_METHODS


def notes_on(folder: Folder | None) -> tuple[str, ...]:
    return (_FIRST_METHODS_NOTE,) * has_first_methods(folder)


def has_shape(*shape: int) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, np.ndarray) and value.shape == shape


def _path_of(folder: Folder) -> Path:
    if not isinstance(folder, str | PathLike):
        raise InputError(f"checkpoint: expected the path of a folder, got {folder!r}")
    with located("checkpoint"):
        nearest_folder(Path(folder))
    return Path(folder)


def _format_of(folder: Folder | None) -> int:
    """A new part of a study takes the study's format, so that all runs have the same methods."""
    found = identity_in(folder)
    if not found and isinstance(folder, str | PathLike):
        for parent in Path(folder).parents[:_DEEPEST_PART_OF_A_STUDY]:
            with suppress(InputError):
                if (whole := identity_in(parent)).get("kind") == "study":
                    found = whole
    return int(found.get("format", CHECKPOINT_FORMAT))


def _mismatches(state: Mapping[str, Any], schema: Schema) -> Iterator[str]:
    yield from (f"{name!r} is missing" for name in schema if name not in state)
    yield from (f"{name!r} is not known" for name in state if name not in schema)
    for name, expected in schema.items():
        value = state[name]
        if isinstance(expected, Mapping):
            if fits := isinstance(value, dict):
                yield from _mismatches(value, expected)
        else:
            fits = isinstance(value, expected) if isinstance(expected, type) else expected(value)
        if not fits:
            yield f"{name!r} has another type or shape"


def _read_identity(path: Path) -> dict[str, Any]:
    try:
        found = dict(json.loads(path.read_bytes()))
    except (OSError, TypeError, ValueError):
        raise InputError(f"{IDENTITY} is damaged; remove the folder to start afresh") from None
    if found.get("format") not in READABLE_FORMATS:
        raise unreadable_format(found.get("format"))
    return found


def _compare(found: dict[str, Any], identity: dict[str, Any]) -> None:
    for key, value in identity.items():
        if found.get(key) != value:
            cause = (
                "the case or the model has changed"
                if key == "input_hash"
                else f"its {key} is {found.get(key)!r}, not {value!r}"
            )
            raise InputError(f"it comes from other inputs: {cause}; remove it, or use another")
