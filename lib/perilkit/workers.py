"""Running independent tasks on this machine's cores or on a Dask cluster, with the same results in the same order."""

import atexit
import gc
import itertools
import math
import os
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from perilkit.arguments import plain_fields
from perilkit.errors import DataError, UsageError
from perilkit.messages import muted
from perilkit.scratch import scratch_folder
from perilkit.stopping import STOP_SIGNALS, end_process

if TYPE_CHECKING:
    from distributed.deploy import Cluster

Item = TypeVar("Item")
Result = TypeVar("Result")
Submit = Callable[..., Callable[[], Any]]  # starts a call, and returns a function that waits for its result
_TASKS_IN_FLIGHT_PER_WORKER = 2  # bounds the memory that waiting results take
_MOST_WINDOWS_PROCESSES = 61  # Windows cannot wait on more at once
_CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")  # of a Linux container: microseconds allowed, and the period


@plain_fields
@dataclass(frozen=True)
class Workers:
    """Where independent tasks run, for any `workers` argument. The results do not depend on it.

    Parameters
    ----------
    jobs
        How many of this machine's cores to use. By default, all.
    cluster
        The address of a Dask scheduler, to use in place of this machine. It needs the extra `cluster`.

    Notes
    -----
    Workers may be new processes, so a script needs the usual ``if __name__ == "__main__":`` guard.

    Examples
    --------
    >>> list(Workers(jobs=2).map(abs, [-3, 1, -2], threads=True))
    [3, 1, 2]
    """

    jobs: int | None = None
    cluster: "str | Cluster | None" = None

    def __post_init__(self) -> None:
        if self.jobs is not None and self.cluster:
            raise UsageError("--jobs is for this machine and --cluster for others; give one.")
        if self.jobs is not None and self.jobs < 1:
            raise UsageError("--jobs takes 1 or more.")

    def map(self, work: Callable[[Item], Result], items: Iterable[Item], *, threads: bool = False) -> Iterator[Result]:
        """Apply `work` to each item, with its notes and warnings muted.

        Parameters
        ----------
        work
            A module's function, or a partial of one, that depends on its arguments alone.
        items
            The tasks. Each carries its own seed, and how the job is cut must not depend on the number of workers.
        threads
            Use threads, which saves starting processes. It suits work that releases the interpreter's lock.

        Returns
        -------
        Iterator
            The results, in the order of the items.
        """
        items = iter(items)
        first = list(itertools.islice(items, 2))
        items = itertools.chain(first, items)
        count = self.jobs or _cores()
        if not self.cluster and (count == 1 or len(first) < 2):
            yield from (_quietly(work, item) for item in items)
            return
        with self._started(count, threads) as (submit, worker_count):
            pending: deque[Callable[[], Result]] = deque()
            for item in items:
                pending.append(submit(_quietly, work, item))
                if len(pending) > _TASKS_IN_FLIGHT_PER_WORKER * worker_count:
                    yield pending.popleft()()
            while pending:
                yield pending.popleft()()

    def _started(self, count: int, threads: bool) -> AbstractContextManager[tuple[Submit, int]]:
        """Start the workers, which come as a submit function and their number."""
        if self.cluster:
            from perilkit.cluster import on_cluster

            return on_cluster(self.cluster)
        return _on_threads(count) if threads else _on_processes(count)


def _cores() -> int:
    """Count the cores that this process may use: in a container, often far fewer than the machine has."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        allowed, period = map(int, _CPU_QUOTA.read_text().split())
        return min(cores, math.ceil(allowed / period))
    return cores


def _quietly(work: Callable[[Item], Result], item: Item) -> Result:
    with muted():
        return work(item)


@contextmanager
def _on_threads(count: int) -> Iterator[tuple[Submit, int]]:
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(count)
    try:
        yield (lambda *call: pool.submit(*call).result), count
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _on_processes(count: int) -> Iterator[tuple[Submit, int]]:
    import multiprocessing
    from concurrent.futures import BrokenExecutor, ProcessPoolExecutor

    if sys.platform == "win32":
        count = min(count, _MOST_WINDOWS_PROCESSES)
    # A forked child would inherit polars' locks without the threads that hold them.
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _serve_parent, (scratch_folder(),))

    def submit(*call: Any) -> Callable[[], Any]:
        # A process may start here. It inherits the block, which keeps Ctrl-C from it until it is set up.
        _mask_signals("SIG_BLOCK")
        try:
            return pool.submit(*call).result
        finally:
            _mask_signals("SIG_UNBLOCK")

    try:
        yield submit, count
    except BrokenExecutor as error:
        raise DataError("a worker process ended early, perhaps short of memory; try --jobs 1.") from error
    finally:
        pool.shutdown(cancel_futures=True)


def _mask_signals(how: Literal["SIG_BLOCK", "SIG_UNBLOCK"]) -> None:
    if hasattr(signal, "pthread_sigmask"):  # Windows has none
        signal.pthread_sigmask(getattr(signal, how), STOP_SIGNALS)


def _serve_parent(scratch: Path) -> None:
    """Set a worker process up to leave signals and scratch files to its parent, and not to outlive it."""
    import multiprocessing
    import tempfile
    import threading

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            end_process(1)

    gc.set_threshold(100_000)  # the default would search long-lived caches many times a second
    atexit.register(gc.freeze)  # and would search them once more as the process ends
    tempfile.tempdir = os.environ["TMPDIR"] = str(scratch)
    for number in STOP_SIGNALS:
        # A pool that has lost one worker ends the others by SIGTERM.
        signal.signal(number, (lambda *_: end_process(1)) if number == signal.SIGTERM else signal.SIG_IGN)
    _mask_signals("SIG_UNBLOCK")
    threading.Thread(target=end_with_parent, daemon=True).start()
