"""A whole river system, checked as it is put together."""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from .errors import InputError, InputWarning
from .horizon import Horizon
from .inputs import check_one_clock
from .layout import Layout
from .notes import collect_notes
from .reservoir import Reservoir
from .rules import ControlPoint, Group, Objective
from .sizes import check_size
from .spec import Spec

SpecT = TypeVar("SpecT", bound=Spec)
NamedT = TypeVar("NamedT", Reservoir, Group, ControlPoint)


class Cascade:
    """Reservoirs on one or more rivers over a horizon, with their shared rules and objective.

    Everything is checked here, so a Cascade that exists is sound. It does not change afterwards:
    `replace` and `replace_reservoir` give changed copies. `notes` says what was filled in, and
    which sizes look wrong for the flows; each is also issued once as an InputWarning.
    """

    def __init__(
        self,
        *,
        horizon: Horizon,
        reservoirs: Iterable[Reservoir],
        groups: Iterable[Group] = (),
        control_points: Iterable[ControlPoint] = (),
        objective: Objective | None = None,
        name: str = "cascade",
    ) -> None:
        if not isinstance(name, str):
            raise InputError(f"name: expected text, got {name!r}")
        self.name = name
        self.horizon = _declared(Horizon, horizon)
        self.reservoirs = _distinct(Reservoir, reservoirs)
        self.groups = _distinct(Group, groups)
        self.control_points = _distinct(ControlPoint, control_points)
        self.objective = _declared(Objective, {} if objective is None else objective)
        if not self.reservoirs:
            raise InputError("a cascade needs at least one reservoir")
        check_size(len(self.reservoirs), self.horizon.total_steps)
        layout = Layout(self)
        check_one_clock(self)
        self.notes = collect_notes(layout)
        self._layout = layout
        for note in self.notes:
            if note not in vars(self).get("_known_notes", ()):
                warnings.warn(note, InputWarning, stacklevel=2)

    def __setattr__(self, key: str, value: object) -> None:
        if "_layout" in vars(self):
            raise AttributeError(f"a Cascade does not change; use cascade.replace({key}=...)")
        super().__setattr__(key, value)

    def __repr__(self) -> str:
        size = f"{len(self.reservoirs)} reservoirs x {self.horizon.total_steps} steps"
        return f"<Cascade {self.name!r}: {size}>"

    def replace(self, **changes: Any) -> "Cascade":
        """A copy with some of the constructor's arguments changed."""
        kept = {k: v for k, v in vars(self).items() if k != "notes" and not k.startswith("_")}
        copy = Cascade.__new__(Cascade)
        vars(copy)["_known_notes"] = self.notes
        Cascade.__init__(copy, **kept | changes)
        return copy

    def replace_reservoir(self, name: str, /, **changes: Any) -> "Cascade":
        """A copy with some keys of one reservoir changed. None removes a key."""
        self._layout.site(name)
        return self.replace(
            reservoirs=[r.replace(**changes) if r.name == name else r for r in self.reservoirs]
        )


def _declared(spec_type: type[SpecT], value: object) -> SpecT:
    if isinstance(value, spec_type):
        return value
    if isinstance(value, Mapping):
        return spec_type(**value)
    raise InputError(f"{spec_type.kind}: expected a table of keys, got {value!r}")


def _distinct(spec_type: type[NamedT], values: Iterable[object]) -> tuple[NamedT, ...]:
    if isinstance(values, str | Mapping | Spec) or not isinstance(values, Iterable):
        raise InputError(
            f"{spec_type.kind}: expected a list (in a case file, [[{spec_type.kind}]] tables)"
        )
    specs = tuple(_declared(spec_type, value) for value in values)
    for name, count in Counter(spec.name for spec in specs).items():
        if count > 1:
            raise InputError(f"{spec_type.kind} {name!r}: name: duplicate, used {count} times")
    return specs
