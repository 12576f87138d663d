"""The bundled cases."""

from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from reservoir_model.files.case_file import read_case
from reservoir_model.system.cascade import Cascade
from reservoir_model.system.errors import InputError, unknown

from . import linear, yalong


@dataclass(frozen=True)
class Bundled:
    build: Callable[[], Cascade]
    description: str


BUNDLED = {
    "goupitan": Bundled(
        lambda: read_case(Path(__file__).with_name("goupitan.toml")),
        "Wu River, Liu et al. 2021; inflows and curves fitted",
    ),
    "yalong": Bundled(yalong.yalong, "Yalong River, Xu et al. 2022; synthetic flows and curves"),
    "four-reservoir-discrete": Bundled(
        linear.four_reservoir_discrete, "linear benchmark, Heidari et al. 1971"
    ),
    "four-reservoir-continuous": Bundled(
        linear.four_reservoir_continuous, "linear benchmark, Murray and Yakowitz 1979"
    ),
    "ten-reservoir": Bundled(linear.ten_reservoir, "linear benchmark, Murray and Yakowitz 1979"),
}


def load(case: str | PathLike[str]) -> Cascade:
    """A bundled case by its name, or a case file by its path."""
    if not isinstance(case, str | PathLike):
        raise InputError(f"expected a path or the name of a bundled case, got {case!r}")
    if isinstance(case, str) and case in BUNDLED:
        return BUNDLED[case].build()
    path = Path(case)
    if not path.exists() and not path.suffix and len(path.parts) == 1:
        raise InputError(f"no such file, and {unknown('bundled case', str(case), BUNDLED)}")
    return read_case(path)
