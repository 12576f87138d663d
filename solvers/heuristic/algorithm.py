"""The base of every population algorithm, ours and the user's."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from ..runtime.parameters import Configurable, parameter
from .search import Search


def population_size(default: int, least: int = 2) -> int:
    size: int = parameter(default, "candidates in a generation", least)
    return size


def stored(*names: str, **renamed: str) -> Mapping[str, str]:
    """For `_stored`. If an attribute is renamed, give it as `name_in_checkpoint="attribute"`."""
    return {name: name for name in names} | renamed


@dataclass(kw_only=True)
class Algorithm(Configurable, ABC):
    """Subclass this as a dataclass. Fields are parameters; `start` sets any further state.

    Each run works on a copy of its own. The budget, the clock, the stall rule and the best
    schedule so far are kept for it: `search.evaluate` ends the run when it is time.
    """

    default_encoding: ClassVar[str] = "storages"
    default_repair: ClassVar[str] = "hard"
    default_handling: ClassVar[str] = "feasibility"
    # Attributes that a checkpoint leaves out, because `start` makes them anew.
    unsaved: ClassVar[tuple[str, ...]] = ()
    # For a built-in algorithm, {name in a checkpoint: attribute}. The names never change.
    _stored: ClassVar[Mapping[str, str] | None] = None

    population: int = population_size(100)
    iterations: int | None = parameter(
        None, "generations; by default, until the budget is spent", 1
    )

    @abstractmethod
    def start(self, search: Search) -> None:
        """Make the first generation."""

    @abstractmethod
    def step(self, search: Search) -> None:
        """Make the next generation."""


@dataclass(kw_only=True)
class PatientAlgorithm(Algorithm):
    """One with the stopping rule of Zhou et al. 2020, section 3.2."""

    patience: int | None = parameter(None, "generations with no gain after which it stops", 1)
