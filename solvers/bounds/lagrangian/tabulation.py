"""Tabulates functions of one column on knots, with a limit on the error of interpolating them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from reservoir_model.base.arrays import Floats, Ints, Mask
from reservoir_model.problem.links import (
    BoundedSlope,
    LinkTable,
    MonotoneSlope,
    Piecewise,
    Product,
    Sum,
)

from ..envelopes import thinned
from ..hinges import Hinge
from ..subproblem import NONE
from .functions import Definition, Functions, part_of

# Each pass adds the kinks of curves whose arguments the last one made exact.
_MOST_PASSES = 3


@dataclass(frozen=True)
class Resolution:
    """How finely the dynamic programme tabulates."""

    # The segments of a reservoir's range of outflow.
    flow: int
    # The segments of the outflow of a plant that the pool below can drown.
    backwater: int
    # The segments of a smooth function's range.
    function: int
    # The knots that a long curve is thinned to.
    curve: int
    # The heights of a power surface with a hill chart.
    heights: int
    # The running sets of a plant's units.
    sets: int
    # The depth of a band of levels in the tables of those sets, as a share of the head.
    band: float

    @classmethod
    def at(cls, detail: float, size: int) -> "Resolution":
        """Return the resolution that is `detail` times as fine as the usual one.

        More heights slow no sweep, so a case of a small `size`, in reservoir-steps, gets many.
        """
        return cls(
            flow=int(16 * detail),
            backwater=max(int(4 * detail), 2) + 1,
            function=max(int(64 * detail), 32),
            curve=max(int(48 * detail), 24),
            heights=min(max(int(8 * detail), 8, 10_000 // size), 32) + 1,
            sets=256 if detail > 4 else 64,
            band=0.008 / min(max(detail, 1), 8),
        )


@dataclass(frozen=True, eq=False)
class KnotTable:
    """The values of some columns at the knots of their bases.

    Between two knots, a column is within the `error` at either of the line through its `values`.
    `knots` has a row for each base. The other arrays have one for each of the `columns`.
    """

    knots: Floats
    columns: Ints
    row: Ints
    values: Floats
    error: Floats
    # By base and knot: whether any schedule can lie between that knot and the next.
    allowed: Mask

    def samples(self, figures: Floats, width: int) -> sparse.csr_array:
        """Return `values` or `error` as a matrix, by column of the problem and by knot."""
        count = self.knots.shape[1]
        position, knot = np.nonzero(figures)
        places = self.columns[position], self.row[position] * count + knot
        return sparse.csr_array((figures[position, knot], places), (width, self.knots.size))

    def of_rows(self, matrix: sparse.csr_array) -> tuple[Floats, Floats]:
        """Return the values of rows whose columns share a base, and the largest error of each."""
        weights = matrix[:, self.columns]
        return weights @ self.values, abs(weights) @ self._largest_error

    @cached_property
    def _largest_error(self) -> Floats:
        return np.asarray(self.error.max(axis=1))


def tabulate(functions: Functions, bases: Ints, knots: Floats, resolution: Resolution) -> KnotTable:
    """Tabulate the functions of these bases, on `knots` and on their own kinks.

    A base may be NONE. Where a function is smooth, its range is cut into even segments too.
    """
    row_of = np.full(len(functions.base) + 1, NONE)
    row_of[bases] = np.arange(len(bases))
    row_of[NONE] = NONE
    row = row_of[functions.base]
    definitions = []
    for definition in functions.definitions:
        chosen = row[definition.out] != NONE
        if chosen.any():
            definitions.append(part_of(definition, chosen))
    if not all(isinstance(d, Piecewise | Hinge | Sum) for d in definitions):
        spaced = np.linspace(knots[:, 0], knots[:, -1], resolution.function + 1, axis=1)[:, 1:-1]
        knots = np.sort(np.hstack([knots, spaced]))
    for passes_left in reversed(range(_MOST_PASSES)):
        tabulator = _Tabulator(knots, row, bases[bases != NONE], resolution.curve)
        with np.errstate(all="ignore"):
            for definition in definitions:
                tabulator.add(definition)
        rows, places = map(np.concatenate, zip(*tabulator.missed, strict=True))
        if not (len(rows) and passes_left):
            break
        knots = with_knots(knots, rows, places)
    return tabulator.table()


def with_knots(knots: Floats, rows: Ints, places: Floats) -> Floats:
    """Add a knot at each place to its row, without repeats. Short rows repeat their last."""
    order = np.argsort(rows, kind="stable")
    rows = rows[order]
    places = places[order]
    position = np.arange(len(rows)) - np.searchsorted(rows, rows)
    added = np.repeat(knots[:, -1:], position.max(initial=-1) + 1, axis=1)
    added[rows, position] = places.clip(knots[rows, 0], knots[rows, -1])
    return without_repeats(np.sort(np.hstack([knots, added])))


def without_repeats(knots: Floats) -> Floats:
    """Return each row's distinct knots. Short rows repeat their last."""
    repeats = np.diff(knots, prepend=-np.inf) == 0
    width = max(int((~repeats).sum(axis=1).max()), 2)
    return np.ascontiguousarray(np.sort(np.where(repeats, knots[:, -1:], knots))[:, :width])


class _Tabulator:
    """Fills a table, one definition after another. It keeps errors by segment, not by knot."""

    def __init__(self, knots: Floats, row: Ints, bases: Ints, curve_knots: int) -> None:
        self._curve_knots = curve_knots
        self._knots = knots
        self._row = row
        self._columns = np.flatnonzero(row != NONE)
        self._position = np.cumsum(row != NONE) - 1
        self._values = np.zeros((len(self._columns), knots.shape[1]))
        self._errors = np.zeros((len(self._columns), knots.shape[1] - 1))
        self._values[self._position[bases]] = knots[row[bases]]
        self._allowed = np.ones(knots.shape, bool)
        self._is_base = np.zeros(len(row), bool)
        self._is_base[bases] = True
        # Kinks that lie between two knots: the row of each, and its place.
        self.missed: list[tuple[Ints, Floats]] = [(np.zeros(0, np.intp), np.zeros(0))]

    def table(self) -> KnotTable:
        error = np.pad(self._errors, ((0, 0), (1, 1)))
        on_knots = np.maximum(error[:, 1:], error[:, :-1])
        rows = self._row[self._columns]
        return KnotTable(self._knots, self._columns, rows, self._values, on_knots, self._allowed)

    def add(self, definition: Definition) -> None:
        """Tabulate the columns of a definition whose inputs are in the table already."""
        position = self._position[definition.out]
        self._values[position], self._errors[position] = TABULATORS[definition](self, definition)

    def _sum(self, link: Sum) -> tuple[Floats, Floats]:
        weights = link.matrix[:, self._columns]
        return weights @ self._values + link.constant[:, None], abs(weights) @ self._errors

    def _tabulated(self, columns: Ints) -> tuple[Floats, Floats]:
        """Return the values and the errors of columns that are in the table."""
        return self._values[self._position[columns]], self._errors[self._position[columns]]

    def _product(self, link: Product) -> tuple[Floats, Floats]:
        left, left_error = self._tabulated(link.left)
        right, right_error = self._tabulated(link.right)
        error = np.abs(np.diff(left) * np.diff(right)) / 4 + left_error * right_error
        error += _ends(np.abs(left))[1] * right_error + _ends(np.abs(right))[1] * left_error
        return link.factor * left * right, abs(link.factor) * error

    def _curve(self, link: Piecewise) -> tuple[Floats, Floats]:
        x, error = self._tabulated(link.argument)
        curve, thinning = thinned(link.curve, self._curve_knots)
        kinks, bends = curve.kinks
        low, high = _ends(x)
        first = np.searchsorted(kinks, low, "right").ravel()
        counts = (np.searchsorted(kinks, high).ravel() - first).clip(0, None)
        segment = np.repeat(np.arange(len(first)), counts)
        kink = first[segment] + np.arange(len(segment)) - (np.cumsum(counts) - counts)[segment]
        bent = self._across_kinks(link.out, x, segment, kinks[kink], bends[kink])
        return curve(x), bent + thinning + np.abs(curve.slopes).max() * error

    def _hinge(self, hinge: Hinge) -> tuple[Floats, Floats]:
        """Tabulate a hinge, and rule out the segments that lie within a prohibited zone."""
        x, error = self._tabulated(hinge.argument)
        low, high = _ends(x)
        is_zone = hinge.end > hinge.start
        inner = np.where(is_zone, 1 / (hinge.end - hinge.start), hinge.slope_above)
        slopes = np.array([hinge.slope_below, inner, hinge.slope_above])
        error = np.abs(slopes).max(axis=0)[:, None] * error + hinge.error[:, None]
        for kink, bend in zip((hinge.start, hinge.end), np.diff(slopes, axis=0), strict=True):
            segment = np.flatnonzero((low < kink[:, None]) & (kink[:, None] < high))
            entry = segment // low.shape[1]
            error += self._across_kinks(hinge.out, x, segment, kink[entry], bend[entry])
        # The zone is wider than the hinge by 1e-6, and a knot may miss a kink by round-off.
        inside = (low > hinge.start[:, None] - 5e-7) & (high < hinge.end[:, None] + 5e-7)
        entry, knot = np.nonzero(inside & (is_zone & self._is_base[hinge.argument])[:, None])
        self._allowed[self._row[hinge.out[entry]], knot] = False
        return hinge.at(x), error

    def _across_kinks(
        self, out: Ints, x: Floats, segment: Ints, kinks: Floats, bends: Floats
    ) -> Floats:
        """Return how far these kinks bend each segment, and note those that need a knot.

        `segment` says where each kink lies, among the segments of all entries in a row.
        """
        entry, knot = np.divmod(segment, x.shape[1] - 1)
        left = x[entry, knot]
        right = x[entry, knot + 1]
        share = (kinks - left) / (right - left)
        rows = self._row[out[entry]]
        nearest = np.minimum(share, 1 - share) * np.abs(right - left)
        start = self._knots[rows, knot]
        end = self._knots[rows, knot + 1]
        far = nearest > 1e-12 * (1 + np.abs(kinks))
        self.missed.append((rows[far], (start + share * (end - start))[far]))
        bent = np.abs(bends * (right - left)) * share * (1 - share)
        return np.bincount(segment, bent, x.size - len(x)).astype(float).reshape(len(x), -1)

    def _bounded_slope(self, link: BoundedSlope) -> tuple[Floats, Floats]:
        x, error = self._tabulated(link.argument)
        return link.at(x), link.chord_error(np.abs(np.diff(x))) + link.most_slope * error

    def _monotone_slope(self, link: MonotoneSlope) -> tuple[Floats, Floats]:
        """Tabulate a function, with the error that the range of its slope allows."""
        x, error = self._tabulated(link.argument)
        width = np.abs(np.diff(x))
        low, high = _ends(x)
        low = low - error
        high = high + error
        # A function that is infinite at zero gets no finite error there in any case.
        if not (link.is_defined_below_zero or link.needs_positive_input):
            if (low < -1e-9).any():
                return np.full(x.shape, np.nan), error
            # Only round-off is negative.
            x, low, high = (np.maximum(array, 0.0) for array in (x, low, high))
        # On each side of zero, the function and its slope are monotone.
        turns = np.array([low, np.clip(0.0, low, high), high])
        slopes = link.slope_at(turns)
        by_slope = np.ptp(slopes, axis=0) * width / 4 + np.abs(slopes).max(axis=0) * error
        return link.at(x), np.fmin(by_slope, np.ptp(link.at(turns), axis=0))


# Each entry returns a definition's values at the knots, and its error on each segment.
TABULATORS: LinkTable[Callable[[_Tabulator, Any], tuple[Floats, Floats]]] = LinkTable(
    "table on knots",
    {
        Sum: _Tabulator._sum,
        Product: _Tabulator._product,
        Piecewise: _Tabulator._curve,
        Hinge: _Tabulator._hinge,
        MonotoneSlope: _Tabulator._monotone_slope,
        BoundedSlope: _Tabulator._bounded_slope,
    },
)


def _ends(values: Floats) -> tuple[Floats, Floats]:
    """Return the lower and the higher end of each segment."""
    return np.minimum(values[:, :-1], values[:, 1:]), np.maximum(values[:, :-1], values[:, 1:])
