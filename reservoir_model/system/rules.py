"""Rules that span several reservoirs, and the choice of objective."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import PlainValidator

from .errors import InputError, located, unknown
from .fields import Name, Names, OptionalName, OptionalSeries, Soft, check_soft
from .spec import Spec
from .values import parse_non_negative

OBJECTIVES = ("energy", "revenue", "firm_power")


class Group(Spec):
    """Plants whose summed power has a floor or a ceiling. With no `plants`, all of them.

    The power of any pump among them is subtracted.
    """

    kind = "group"
    limit_keys: ClassVar = ("firm_power", "grid_limit")

    if TYPE_CHECKING:  # the fields' types are those after parsing

        def __init__(self, /, **keys: Any) -> None: ...

    name: Name
    plants: Names = ()
    firm_power: OptionalSeries = None
    grid_limit: OptionalSeries = None
    soft: Soft = {}  # noqa: RUF012 (pydantic copies defaults)

    def _check(self) -> None:
        check_soft(self, self.soft, self.limit_keys)


def _parse_travel(value: Any) -> float | dict[str, float]:
    if not isinstance(value, Mapping):
        return parse_non_negative(value)
    hours = {}
    for name, delay in value.items():
        with located(name):
            hours[name] = parse_non_negative(delay)
    return hours


class ControlPoint(Spec):
    """A place on the river that the outflow of the reservoirs in `below` passes."""

    kind = "control_point"
    limit_keys: ClassVar = ("min_flow", "max_flow")

    if TYPE_CHECKING:  # the fields' types are those after parsing

        def __init__(self, /, **keys: Any) -> None: ...

    name: Name
    below: Names
    travel_hours: Annotated[float | dict[str, float], PlainValidator(_parse_travel)] = 0.0
    inflow: OptionalSeries = None
    min_flow: OptionalSeries = None
    max_flow: OptionalSeries = None
    soft: Soft = {}  # noqa: RUF012 (pydantic copies defaults)

    def _check(self) -> None:
        check_soft(self, self.soft, self.limit_keys)
        if isinstance(self.travel_hours, dict):
            with located("travel_hours"):
                for name in self.travel_hours.keys() - set(self.below):
                    raise unknown("reservoir", name, self.below)
                for name in set(self.below) - self.travel_hours.keys():
                    raise InputError(f"no time is given for {name!r}")

    def hours_from(self, reservoir: str) -> float:
        travel = self.travel_hours
        return travel[reservoir] if isinstance(travel, dict) else travel


def _parse_goal(value: Any) -> str:
    if not isinstance(value, str) or value not in OBJECTIVES:
        raise unknown("objective", value, OBJECTIVES)
    return value


class Objective(Spec):
    """What to maximise: energy, revenue at `price`, or the firm power of `group`."""

    kind = "objective"

    if TYPE_CHECKING:  # the fields' types are those after parsing

        def __init__(self, /, **keys: Any) -> None: ...

    maximize: Annotated[str, PlainValidator(_parse_goal)] = "energy"
    price: OptionalSeries = None
    group: OptionalName = None

    def _check(self) -> None:
        if self.price is not None and self.maximize != "revenue":
            raise InputError('price counts only with maximize = "revenue"')
        if self.group is not None and self.maximize != "firm_power":
            raise InputError('group counts only with maximize = "firm_power"')
