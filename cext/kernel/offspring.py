"""The tables that the kernel needs to make and score NSGA-II's offspring."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .program import Records

TABLE_SIZE = 4096


@dataclass(frozen=True, eq=False, kw_only=True)
class OffspringTables:
    # The genes that may change, as start, stop, start, stop, ...
    spans: NDArray[np.intp]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    # Equally likely shares of the way to the mate, and mutations as shares of a gene's range.
    crossovers: NDArray[np.float64]
    mutations: NDArray[np.float64]
    corridors: Records
    has_releases: bool
    # Where the slots of each goal begin, and the last end; and by origin, what is added to each.
    edges: NDArray[np.intp]
    offsets: NDArray[np.float64]
