"""Writes that a crash cannot leave half done: one file, or several that belong together."""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from reservoir_model.system.errors import InputError

_TO_REMOVE = ".remove"


@contextmanager
def whole_file(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once all of it is on the disk."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    with _naming(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with _synced(partial) as file:
                yield file
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def write_together(manifest: Path, files: Mapping[str, bytes], obsolete: Iterable[str]) -> None:
    """Put `files`, of which `manifest` is one, in its folder, and remove the `obsolete` ones.

    All are written aside first. Renaming that folder is the moment at which they count: if the
    moves that follow are cut short, `finish_writing` completes them.
    """
    staging = manifest.with_name(f".{manifest.name}.partial")
    with _naming(manifest.parent):
        finish_writing(manifest)
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir(parents=True)
        try:
            markers = {name + _TO_REMOVE: b"" for name in obsolete}
            for name, content in {**files, **markers}.items():
                with _synced(staging / name) as file:
                    file.write(content)
            staging.rename(_ready(manifest))
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        finish_writing(manifest)


def finish_writing(manifest: Path) -> None:
    """Move in any files that were ready when their writer died. Others may be doing so too."""
    ready = _ready(manifest)
    if not ready.is_dir():
        return
    with _naming(manifest.parent), suppress(FileNotFoundError):
        for path in sorted(ready.iterdir(), key=lambda path: path.name == manifest.name):
            if path.suffix == _TO_REMOVE:
                manifest.with_name(path.stem).unlink(missing_ok=True)
                path.unlink(missing_ok=True)
            else:
                with suppress(FileNotFoundError):
                    path.replace(manifest.with_name(path.name))
        ready.rmdir()


def _ready(manifest: Path) -> Path:
    return manifest.with_name(f".{manifest.name}.ready")


@contextmanager
def _synced(path: Path) -> Iterator[BinaryIO]:
    with path.open("wb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
