"""Results on disk."""

import json
import math
import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from .text import write_text

RESULTS_FORMAT = 1
_PACKAGES = ("reservoir-model", "pyomo", "highspy", "numpy")


def write_results(
    folder: Path,
    summary: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame | None],
    title: str = "summary",
) -> None:
    """A table that is None is removed, so that an earlier run's cannot pass for this one's."""
    for name, table in tables.items():
        if table is None:
            (folder / f"{name}.csv").unlink(missing_ok=True)
        else:
            write_text(folder / f"{name}.csv", table.to_csv(index=False, lineterminator="\n"))
    versions = {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
    document = _finite({"format": RESULTS_FORMAT, **summary, "versions": versions})
    write_text(folder / f"{title}.json", json.dumps(document, indent=2, ensure_ascii=False) + "\n")


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null."""
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
