"""Runs a program on the fastest kernel that the processor has, over several threads."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .breeding import Breeding
from .cpu import instruction_sets
from .program import NONE, Program, Records

if TYPE_CHECKING:
    from .kernel_baseline import Kernel

Floats = NDArray[np.float64]

# Waking a thread costs about as much as this many reservoir-steps.
_LEAST_WORK_PER_THREAD = 100_000
# With large work cut into slices of about a millisecond, no thread waits long for a slower one.
_WORK_PER_SLICE = 500_000
# Seasons take turns on a thread. One workspace for them all stays in the cache.
_NURSERY = threading.local()


@cache
def available_instruction_sets() -> tuple[str, ...]:
    """Those that were built and can run here, the fastest first."""
    return tuple(name for name in instruction_sets() if find_spec(f"{__package__}.kernel_{name}"))


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _executor(process: int) -> ThreadPoolExecutor:
    """Keyed by process, since threads do not survive a fork."""
    return ThreadPoolExecutor(thread_name_prefix="reservoir-kernel")


class Runner:
    """Threads share out whole blocks of candidates, so no result depends on their number."""

    def __init__(self, program: Program, threads: int = 1, instruction_set: str | None = None):
        self.instruction_set = instruction_set or available_instruction_sets()[0]
        if self.instruction_set not in available_instruction_sets():
            raise ValueError(f"{self.instruction_set} is not available on this machine")
        module = import_module(f"{__package__}.kernel_{self.instruction_set}")
        self._kernel: Kernel = module.Kernel(program)
        self._block: int = module.BLOCK_SIZE
        self._work = len(program.steps) + len(program.operations)
        self._threads = threads
        self._local = threading.local()

    def evaluate(
        self, candidates: Floats, slots: Floats | None = None, *, flows_given: bool = False
    ) -> tuple[Floats, Floats]:
        objective, violation = np.empty(len(candidates)), np.empty(len(candidates))

        def run(part: slice) -> None:
            kept = None if slots is None else slots[part]
            self._kernel.evaluate(
                candidates[part],
                self._workspace(),
                objective[part],
                violation[part],
                kept,
                flows_given,
            )

        self._share_out(run, len(candidates))
        return objective, violation

    def repair(self, candidates: Floats, corridors: Records, parity: int = NONE) -> None:
        def run(part: slice) -> None:
            self._kernel.repair(candidates[part], self._workspace(), corridors, parity)

        self._share_out(run, len(candidates))

    def raise_children(
        self,
        stock: Floats,
        lineage: NDArray[np.intp],
        breeding: Breeding,
        mutation: float,
        key: int,
    ) -> Floats:
        """On the caller's thread. breeding.pxi names the columns of `lineage`."""
        scores = np.empty((len(lineage), len(breeding.edges)))
        workspace = self._workspace(_NURSERY)
        self._kernel.raise_children(stock, workspace, lineage, breeding, mutation, key, scores)
        return scores

    def _workspace(self, keeper: threading.local | None = None) -> Floats:
        keeper = keeper or self._local
        if len(getattr(keeper, "workspace", ())) < self._kernel.workspace_size:
            keeper.workspace = np.zeros(self._kernel.workspace_size)
        workspace: Floats = keeper.workspace
        return workspace

    def _share_out(self, run: Callable[[slice], None], count: int) -> None:
        share_out(run, count, self._work, self._threads, self._block)


def share_out(
    run: Callable[[slice], None], count: int, work: int, threads: int, block: int = 1
) -> None:
    """Run slices of `count` candidates side by side, each of them `work` reservoir-steps."""
    blocks = -(-count // block)
    threads = min(threads, blocks, count * work // _LEAST_WORK_PER_THREAD)
    if threads <= 1:
        run(slice(0, count))
        return
    parts = min(blocks, threads * max(1, count * work // (threads * _WORK_PER_SLICE)))
    edges = [blocks * part // parts * block for part in range(parts + 1)]
    map_on_threads(run, [(part,) for part in map(slice, edges, edges[1:])], threads)


def map_on_threads(
    work: Callable[..., Any], jobs: list[tuple[Any, ...]], threads: int
) -> list[Any]:
    """Each thread takes the next job that is left, which costs less than a future for each."""
    answers: list[Any] = [None] * len(jobs)
    left = iter(range(len(jobs)))

    def drain() -> None:
        for number in left:
            answers[number] = work(*jobs[number])

    helpers = [_executor(os.getpid()).submit(drain) for _ in range(min(threads, len(jobs)) - 1)]
    try:
        drain()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    return answers
