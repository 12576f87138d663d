"""Records all that a Pyomo model holds, to tell later whether anything in it has changed.

A snapshot knows no list of edits. It starts from the model, reads every attribute of every Pyomo
object, and follows containers and expressions down to their leaves, whether or not those belong to
the model. If each reading gives the same again, then so would a new walk, and so would the
compiler. It leaves out only what a solve writes: the values of free variables, and the suffixes.
"""

import operator
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from itertools import chain, repeat
from typing import Any, TypeVar

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.core.base.var import VarData
from pyomo.core.expr import ExternalFunctionExpression, InequalityExpression, MonomialTermExpression
from pyomo.core.expr.base import ExpressionBase
from pyomo.core.pyomoobject import PyomoObject

from reservoir_model.model.bulk import fixed_among
from reservoir_model.model.declaration import Model, declaration_of

# A reader gives one aspect of many objects of one type, which is far quicker than one at a time.
Reader = Callable[[list[Any]], Iterable[Any]]

# An entry's place is read from the component that holds it. Only solves change `_stale`.
_UNREAD_SLOTS = {"__dict__", "__weakref__", "_component", "_index", "_stale"}
# These are many and lead back to nothing, so it is quicker to read one twice than to look it up.
_READ_AGAIN = (VarData, ConstraintData, MonomialTermExpression, InequalityExpression)
# Two objects of these types mean the same if they are equal. Any others must be one object.
_COMPARED_BY_VALUE = (float, int, str, bytes)


T = TypeVar("T")


def unless_unchanged(model: Model, make: Callable[[], T]) -> T:
    """Return what `make` gives, or what it gave last time if the model has not changed since.

    The answer is kept on the model, so that the two are freed together.
    """
    memory = model.__dict__.setdefault("_last_compilation", _Memory())
    if memory.snapshot is None or not memory.snapshot.is_current(model):
        # The old answer is freed first, and stays forgotten if `make` raises.
        memory.snapshot = memory.answer = None
        memory.answer = make()
        memory.snapshot = Snapshot(model)
    answer: T = memory.answer
    return answer


class _Memory:
    snapshot: "Snapshot | None" = None
    answer: Any = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """Give a clone or a pickle of the model an empty memory."""
        return _Memory, ()


class Snapshot:
    """The state of a model at one moment. It holds all that it read, so no id can be used again."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._readings: list[tuple[Reader, list[Any], list[Any]]] = []
        seen: set[int] = set()
        # The compiler also reads these two lists, whose variables may have left the model.
        declaration = declaration_of(model)
        auxiliaries = [auxiliary.variable for auxiliary in declaration.auxiliaries]
        pending: list[list[Any]] = [[model], declaration.definitions, auxiliaries]
        while pending:
            batch = pending.pop()
            kinds = set(map(type, batch))
            for kind in filter(_readers, kinds):
                objects = batch if len(kinds) == 1 else [o for o in batch if type(o) is kind]
                if kind not in _READ_AGAIN:
                    objects = _unseen(objects, seen)
                if not objects:
                    continue
                for read in _readers(kind):
                    found = list(read(objects))
                    self._readings.append((read, objects, found))
                    if read is not _keys:
                        pending.append(found)

    def is_current(self, model: Model) -> bool:
        """Return whether this is the same model, and still just as it was."""
        if model is not self._model:
            return False
        return all(_same(list(read(objects)), found) for read, objects, found in self._readings)


def _unseen(objects: list[Any], seen: set[int]) -> list[Any]:
    """Return each object that is not among those `seen` once, and add it to them."""
    new = []
    for item, identity in zip(objects, map(id, objects), strict=True):
        if identity not in seen:
            seen.add(identity)
            new.append(item)
    return new


def _same(now: list[Any], then: list[Any]) -> bool:
    if len(now) != len(then):
        return False
    return all(map(operator.is_, now, then)) or all(map(_means_the_same, now, then))


def _means_the_same(a: Any, b: Any) -> bool:
    return a is b or (type(a) is type(b) and type(a) in _COMPARED_BY_VALUE and a == b)


@cache
def _readers(kind: type) -> tuple[Reader, ...]:
    """Return the readers that together give the whole state of objects of one type."""
    if issubclass(kind, pyo.Suffix):
        return ()
    if issubclass(kind, PyomoObject):
        return _pyomo_readers(kind)
    if issubclass(kind, dict):
        return _lengths, _keys, _values
    if issubclass(kind, Mapping):
        return _lengths, _values
    if issubclass(kind, list | tuple | set):
        return _lengths, chain.from_iterable
    if issubclass(kind, np.ndarray):
        return (partial(map, np.ndarray.tobytes),)
    return ()


def _pyomo_readers(kind: type) -> tuple[Reader, ...]:
    is_known = kind.__module__.partition(".")[0] in ("pyomo", "reservoir_model")
    if not is_known or issubclass(kind, MatrixConstraint):
        # Its numbers could come from anywhere, so a model that has one is always compiled again.
        return (_never_the_same,)
    if issubclass(kind, ExternalFunctionExpression):
        return _arguments, _users_functions
    if issubclass(kind, ExpressionBase):
        return (_arguments,)
    slots = {slot for base in kind.__mro__ for slot in vars(base).get("__slots__", ())}
    readers: list[Reader] = []
    if issubclass(kind, VarData):
        slots.remove("_value")
        readers.append(_fixed_values)
    readers += [partial(_slot, name) for name in sorted(slots - _UNREAD_SLOTS)]
    if kind.__dictoffset__:
        readers.append(partial(map, vars))
    return tuple(readers)


def _slot(name: str, objects: list[Any]) -> Iterable[Any]:
    return map(getattr, objects, repeat(name), repeat(None))


def _fixed_values(variables: list[Any]) -> Iterable[Any]:
    return [variable.value for variable in fixed_among(variables)]


def _arguments(nodes: list[Any]) -> Iterable[Any]:
    return chain.from_iterable([node.args for node in nodes])


def _users_functions(nodes: list[Any]) -> Iterable[Any]:
    """Differ each time if a node calls the user's code, which may have changed out of sight."""
    callbacks = {type(getattr(node._fcn, "_fcn", None)) for node in nodes}
    are_ours = all(kind.__module__.startswith("reservoir_model.") for kind in callbacks)
    return [] if are_ours else _never_the_same(nodes)


def _lengths(containers: list[Any]) -> Iterable[int]:
    return map(len, containers)


def _keys(mappings: list[Any]) -> Iterable[Any]:
    return chain.from_iterable(mappings)


def _values(mappings: list[Any]) -> Iterable[Any]:
    return chain.from_iterable(mapping.values() for mapping in mappings)


def _never_the_same(_: list[Any]) -> Iterable[Any]:
    return [object()]
