"""Decodes and encodes text files."""

import os
from pathlib import Path

from reservoir_model.system.errors import InputError
from reservoir_model.system.sizes import MOST_FILE_BYTES

from .atomic import whole_file
from .encodings import decode


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe has no size, so the limit is also put on what is read.
            too_large = os.fstat(file.fileno()).st_size > MOST_FILE_BYTES
            data = b"" if too_large else file.read(MOST_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if too_large or len(data) > MOST_FILE_BYTES:
        raise InputError(f"is larger than the limit of {MOST_FILE_BYTES / 1e6:g} MB")
    return data


def read_text(path: Path) -> str:
    """Decode UTF-8, UTF-16, GBK or Windows-1252, with any line end."""
    return decode(read_bytes(path))


def write_text(path: Path, text: str) -> None:
    with whole_file(path) as file:
        file.write(text.encode("utf-8"))
