"""The LP relaxation: every linear row as it is, and cutting planes around all that is not."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from reservoir_model.formulation.lifting import Lifted, matrix_of
from reservoir_model.formulation.problem import TOLERANCE, Problem, Rows
from reservoir_model.system.arrays import Floats, Ints
from reservoir_model.system.horizon import HM3_PER_M3S_HOUR

from ..parallel import spread_time
from .cuts import WORTHWHILE, Cutter, solve_in_rounds
from .highs import LinearProgram, proven_maximum
from .piece import NONE, Piece, whole_piece
from .pruning import pruned
from .tightening import tighten
from .windows import Timeline, Window, carried_value

# Past about this many reservoir-steps, the simplex method slows faster than the problem grows.
_WINDOW_SIZE, _LARGEST_WINDOW = 480, 2200
# From this size on, what gains little is skipped: some links, and the last rounds of cuts.
_LARGE, _WORTHWHILE_WHEN_LARGE = 2000, 5e-4
# From this size on, the windows repay the start of other processes.
_LENGTHY = 20_000
_SEAM_SHARE_OF_TIME = 0.25


@dataclass(frozen=True, eq=False)
class Relaxed:
    """`maximum` is -inf when the problem is proven infeasible, and inf when nothing is proven."""

    maximum: float
    values: Floats | None = None
    finished: bool = True
    # The problem with its cuts, and the price of each row that proves the maximum.
    piece: Piece | None = None
    prices: Floats | None = None
    windows: int = 1

    @property
    def infeasible(self) -> bool:
        return self.maximum == -np.inf


def relax(lifted: Lifted, deadline: float = np.inf, threads: int = 1) -> Relaxed:
    problem, lifted = lifted.problem, with_tolerance(lifted)
    box = tighten(lifted)
    if box is None:
        return Relaxed(-np.inf)
    piece, large = whole_piece(lifted, box), problem.inflow.size >= _LARGE
    timeline, memory = Timeline(pruned(piece, problem) if large else piece), _memory(problem)
    pools, season = problem.shape[0], problem.layout.horizon.steps
    length = min(8 * memory, max(3 * memory, _LARGEST_WINDOW // pools), season)
    length = max(_WINDOW_SIZE // pools, length)
    solve = partial(_relax_piece, large=large)
    if seams := timeline.seams(length):
        reach = min(memory, max(length // 8, 12))
        spread = partial(spread_time, cores=threads, lengthy=problem.inflow.size >= _LENGTHY)
        relaxed = _relax_by_windows(solve, timeline, seams, reach, deadline, spread)
    else:
        relaxed = solve(timeline.piece, deadline)
    return replace(relaxed, maximum=relaxed.maximum + problem.constant)


def with_tolerance(lifted: Lifted) -> Lifted:
    """Loosen the limits by the tolerance, so that no proof contradicts a schedule we find."""
    problem = lifted.problem
    lower, upper = lifted.lower.copy(), lifted.upper.copy()
    limited = slice(problem.inflow.size, problem.physical_columns)
    # The kernel meets a bound of zero exactly, and storage is a gene that stays in its box.
    lower[limited] -= TOLERANCE * (lower[limited] != 0)
    upper[limited] += TOLERANCE * (upper[limited] != 0)
    crossed = (lower > upper) & (lower <= upper + TOLERANCE)
    upper[crossed] = lower[crossed]
    slack = lifted.rows.tolerance
    # The first rows are the water balances, which hold by construction, up to round-off.
    slack[: problem.inflow.size] = TOLERANCE * 1e-3
    rows = Rows(lifted.rows.matrix, lifted.rows.lower - slack, lifted.rows.upper + slack)
    return replace(lifted, lower=lower, upper=upper, rows=rows)


def _relax_piece(piece: Piece, deadline: float, *, large: bool) -> Relaxed:
    cutter, box, start = Cutter(piece), piece.box, piece.box.centre
    for ceiling in piece.ceilings if large else ():
        # The middle of a flood's range says only that power is at most the capacity.
        least, most = box.lower[ceiling.outflow], box.upper[ceiling.turbine_flow]
        start[ceiling.outflow] = np.clip(0.8 * least + 0.2 * most, least, start[ceiling.outflow])
    stated, piece = len(piece.rows), piece.with_cuts(*cutter.cuts(start, every=True))
    program = LinearProgram(piece.gains, piece.rows, box)
    rounds = solve_in_rounds(
        program, [cutter], deadline, _WORTHWHILE_WHEN_LARGE if large else WORTHWHILE
    )
    piece = replace(piece, rows=program.rows, owners=np.concatenate([piece.owners, rounds.owners]))
    # Most cuts were only stepping stones. Those far from binding are not worth their memory.
    kept = (np.arange(len(piece.rows)) < stated) | (rounds.prices != 0)
    if rounds.values is not None:
        kept |= piece.rows.upper - piece.rows.matrix @ rounds.values < 1e-6
    return Relaxed(
        rounds.maximum, rounds.values, rounds.finished, piece.with_rows(kept), rounds.prices[kept]
    )


def _memory(problem: Problem) -> int:
    """About how many steps it takes for the storage at one time to stop mattering."""
    lower, upper = (side[problem.index("storage")] for side in problem.box)
    room = (upper - lower).max(axis=1).sum()
    passing = problem.inflow.sum(axis=0) @ problem.layout.horizon.hours * HM3_PER_M3S_HOUR
    steps = problem.shape[1]
    return int(np.clip(6 * steps * room / max(passing, 1e-9), 12, max(12, min(steps, 1000))))


def _relax_by_windows(
    solve: Callable[[Piece, float], Relaxed],
    timeline: Timeline,
    seams: list[int],
    reach: int,
    deadline: float,
    spread: Callable[..., list[Any]],
) -> Relaxed:
    """Price each seam by a short LP around it, solve the windows, and join their proofs."""
    whole, now = timeline.piece, time.perf_counter()
    carrying = [seam for seam in seams if whole.pools[0].storage_before[seam] != NONE]
    around = [
        (timeline.window(max(seam - reach, 0), min(seam + reach, timeline.steps)), seam)
        for seam in carrying
    ]
    paid, by = np.zeros(whole.columns), now + _SEAM_SHARE_OF_TIME * (deadline - now)
    for columns, worth in spread(partial(_price_seam, solve), around, by):
        paid[columns] = worth
    del around
    windows = timeline.windows(seams, paid)
    answers = spread(solve, [window.piece for window in windows], deadline)
    if any(answer.infeasible for answer in answers):
        return Relaxed(-np.inf)
    return _joined(whole, windows, answers)


def _price_seam(
    solve: Callable[[Piece, float], Relaxed], around: tuple[Window, int], deadline: float
) -> tuple[Ints, Floats]:
    """The columns that are carried over the seam, and what each is worth."""
    window, seam = around
    closed = _cyclic(window.piece)
    solved = solve(closed, deadline)
    assert solved.piece is not None and solved.prices is not None
    # The rows that close the cycle are no part of the case, so they must not price the seam.
    solved.prices[len(window.rows) : len(closed.rows)] = 0.0
    if solved.infeasible:
        solved = solve(window.piece, deadline)
    assert solved.piece is not None and solved.prices is not None
    worth = carried_value(solved.piece, solved.prices, [seam])
    return window.columns[worth != 0], worth[worth != 0]


def _cyclic(piece: Piece) -> Piece:
    """Each pool must end as it started. Free ends would make water look worthless."""
    ends = np.array([(pool.storage_before[0], pool.storage[-1]) for pool in piece.pools])
    ends = ends[ends[:, 0] != NONE]
    matrix = matrix_of([(1.0, ends[:, 0]), (-1.0, ends[:, 1])], len(ends), piece.columns)
    return piece.with_cuts(Rows(matrix, *np.zeros((2, len(ends)))), np.full(len(ends), NONE))


def _joined(whole: Piece, windows: list[Window], answers: list[Relaxed]) -> Relaxed:
    """The windows' prices together prove a bound on the whole, whatever became of the seams."""
    prices, values = [np.zeros(len(whole.rows))], np.zeros(whole.columns)
    cuts, owners = [], []
    for window, answer in zip(windows, answers, strict=True):
        assert answer.piece is not None and answer.prices is not None
        stated = len(window.rows)
        prices[0][window.rows] = answer.prices[:stated]
        prices.append(answer.prices[stated:])
        owners.append(window.columns[answer.piece.owners[stated:]])
        added = answer.piece.rows.take(np.arange(stated, len(answer.prices)))
        entries = added.matrix.data, window.columns[added.matrix.indices], added.matrix.indptr
        cuts.append(replace(added, matrix=sparse.csr_array(entries, (len(added), whole.columns))))
        if answer.values is not None:
            values[window.columns[window.own]] = answer.values[window.own]
    piece = whole.with_cuts(Rows.stack(cuts, whole.columns), np.concatenate(owners))
    joined = np.concatenate(prices)
    return Relaxed(
        proven_maximum(piece.gains, piece.rows, piece.box, joined),
        None if any(answer.values is None for answer in answers) else values,
        all(answer.finished for answer in answers),
        piece,
        joined,
        len(windows),
    )
