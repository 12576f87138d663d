"""Worker processes: a local pool, or a Dask cluster."""

import pickle
import signal
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

from reservoir_model import __version__
from reservoir_model.system.errors import InputError, located

_SECONDS_TO_CONNECT, _SECONDS_FOR_A_WORKER = 10, 60
_in_use: ContextVar["Workers | None"] = ContextVar("workers", default=None)


class Workers:
    """Local processes, started when they are first needed."""

    is_cluster = False

    def __init__(self) -> None:
        self._pool: Any = None
        self._size = 0

    def places(self, wanted: int) -> int:
        """How many jobs can run at once."""
        if wanted > self._size:
            # Unlike multiprocessing, loky needs no main guard and can send classes from a notebook.
            from loky import ProcessPoolExecutor

            self.abandon()
            self._size = wanted
            self._pool = ProcessPoolExecutor(
                wanted,
                env={"OPENBLAS_NUM_THREADS": "1"},
                # A terminal sends Ctrl-C to every process. What it means is for this one to say.
                initializer=signal.signal,
                initargs=(signal.SIGINT, signal.SIG_IGN),
            )
        return wanted

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = self._pool.submit(work, *arguments)
        return future

    def abandon(self) -> None:
        """End whatever is running."""
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
        self._pool, self._size = None, 0


class _Cluster(Workers):
    """The scheduler gives a lost worker's jobs to another."""

    is_cluster = True

    def __init__(self, address: str, stack: ExitStack) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError('Dask is not installed; add it with pip install ".[dask]"') from None
        try:
            client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no scheduler answers there: {error}") from None
        stack.callback(client.close)
        self._client, self._pool = client, client.get_executor(pure=False)
        try:
            client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        except TimeoutError:
            raise InputError("it has no workers; start some with `dask worker`") from None

    def places(self, wanted: int) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def submit(self, work: Callable[..., Any], *arguments: Any) -> Future[Any]:
        import cloudpickle

        # As bytes, Dask cannot take the job apart. Kept by the scheduler, it outlives any worker.
        job = cloudpickle.dumps((work, arguments))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return super().submit(_do, __version__, job)

    def abandon(self) -> None:
        self._pool.shutdown(wait=False)
        self._pool = self._client.get_executor(pure=False)


def _do(version: str, job: bytes) -> Any:
    if version != __version__:
        raise InputError(f"scheduler: a worker has reservoir-model {__version__}, not {version}")
    try:
        work, arguments = pickle.loads(job)
    except ImportError as error:
        raise InputError(
            f"scheduler: a worker cannot import {error.name!r}; install it there, or define what "
            "it holds in the script itself"
        ) from None
    return work(*arguments)


@contextmanager
def workers_at(scheduler: str | None = None) -> Iterator[Workers]:
    """The workers for all jobs within. With no address: an enclosing block's, or local ones."""
    if scheduler is None and (enclosing := _in_use.get()):
        yield enclosing
        return
    with ExitStack() as stack:
        if scheduler is None:
            workers = Workers()
        elif isinstance(scheduler, str) and scheduler.strip():
            with located(f"scheduler {scheduler!r}"):
                workers = _Cluster(scheduler.strip(), stack)
        else:
            raise InputError(f"scheduler: expected an address as text, got {scheduler!r}")
        stack.callback(workers.abandon)
        stack.callback(_in_use.reset, _in_use.set(workers))
        yield workers


def on_cluster() -> bool:
    workers = _in_use.get()
    return workers is not None and workers.is_cluster
