"""What algorithms, constraint handlings and repairs have in common: checked parameters."""

import math
from dataclasses import dataclass, field, fields
from numbers import Integral
from typing import Any, ClassVar

from reservoir_model.system.errors import InputError
from reservoir_model.system.values import is_number


def parameter(default: Any, meaning: str, least: float = 0, most: float = math.inf) -> Any:
    """A field that `reservoir methods` lists. Its kind is its default's; None is a count."""
    return field(default=default, metadata={"meaning": meaning, "range": (least, most)})


@dataclass(kw_only=True)
class Part:
    name: ClassVar[str] = ""
    source: ClassVar[str] = ""

    def __post_init__(self) -> None:
        for entry in fields(self):
            value = getattr(self, entry.name)
            if "range" not in entry.metadata or (value is None and entry.default is None):
                continue
            least, most = entry.metadata["range"]
            limits = f"of at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
            if isinstance(entry.default, bool):
                expected, fits = "true or false", isinstance(value, bool)
            else:
                whole = not isinstance(entry.default, float)
                expected = f"a {'whole ' * whole}number {limits}"
                fits = is_number(value) and least <= value <= most and value < math.inf
                fits = fits and (isinstance(value, Integral) or not whole)
            if not fits:
                raise InputError(f"{entry.name}: expected {expected}, got {value!r}")
