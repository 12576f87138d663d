"""Independent jobs on several processes."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from typing import TypeVar

JobT = TypeVar("JobT")
AnswerT = TypeVar("AnswerT")


def as_finished(
    work: Callable[[JobT], AnswerT], jobs: Sequence[JobT], workers: int
) -> Iterator[tuple[int, AnswerT]]:
    """Each job's position and answer, in the order in which they are ready."""
    if min(workers, len(jobs)) <= 1:
        yield from enumerate(map(work, jobs))
        return
    # Unlike multiprocessing, loky needs no main guard and can send classes from a notebook.
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(min(workers, len(jobs)), env={"OPENBLAS_NUM_THREADS": "1"})
    try:
        positions = {pool.submit(work, job): position for position, job in enumerate(jobs)}
        for future in as_completed(positions):
            yield positions[future], future.result()
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()
