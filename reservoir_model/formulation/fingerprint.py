"""A hash of everything that defines a compiled problem, the user's own constraints included."""

import hashlib
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .lifting import Lifted


def fingerprint(lifted: Lifted, *more: Any) -> str:
    problem, layout = lifted.problem, lifted.problem.layout
    parts = (
        (layout.names, layout.horizon.start.isoformat(), layout.horizon.hours),
        (lifted.links, lifted.rows, lifted.lower, lifted.upper),
        (lifted.gains, problem.constant, problem.sense),
        more,
    )
    digest = hashlib.sha256()
    for chunk in _chunks(parts):
        digest.update(len(chunk).to_bytes(8) + chunk)
    return digest.hexdigest()


def _chunks(value: Any) -> Iterator[bytes]:
    if isinstance(value, str):
        yield value.encode()
    elif isinstance(value, sparse.csr_array):
        yield from _chunks((value.indptr, value.indices, value.data))
    elif is_dataclass(value):
        yield from _chunks([type(value).__name__, *(getattr(value, f.name) for f in fields(value))])
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _chunks(item)
    else:
        yield np.asarray(value, dtype="<f8").tobytes()
