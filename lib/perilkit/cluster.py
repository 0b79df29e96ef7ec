"""The connection to a Dask scheduler. Whatever goes wrong with the cluster ends in one line, within a set time."""

import logging
import os
import pkgutil
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import perilkit
from perilkit.errors import DataError
from perilkit.imports import require_extra
from perilkit.messages import listed, phrase, warn

CONNECT_SECONDS = 10.0  # for the scheduler to answer, and as long again for a first worker
LOST_SECONDS = 20.0  # without any worker, or without an answer; Dask restarts a worker in a few seconds
_LOOK_SECONDS = 1.0
_CLOSE_SECONDS = 2.0
_LOGGERS = ("distributed", "distributed.client", "tornado.application", "asyncio")
_SCHEDULER_LOST = "the scheduler went away, or stopped answering; start it again, or drop --cluster"


@contextmanager
def on_cluster(address: Any) -> Iterator[tuple[Callable[..., Callable[[], Any]], int]]:
    """Connect to a Dask scheduler, and yield a submit function and the cluster's number of threads."""
    require_extra("cluster", "--cluster", "distributed")
    from distributed import Client

    with _without_dask_messages():
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, AssertionError) as error:
            raise DataError(f"--cluster {address}: no Dask scheduler answers there; check the address.") from error
        try:
            connection = _Connection(client, address)
            yield connection.submit, connection.check()
        finally:
            with suppress(Exception):  # a scheduler that is lost cannot be told
                client.close(timeout=_CLOSE_SECONDS)


@contextmanager
def _without_dask_messages() -> Iterator[None]:
    """Hold back Dask's table of versions and its tracebacks, for which our own line stands."""
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="distributed")
        for logger in map(logging.getLogger, _LOGGERS):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        yield


class _Connection:
    """A Dask client on which no wait is endless."""

    def __init__(self, client: Any, address: Any) -> None:
        self._client, self._address = client, address

    def check(self) -> int:
        """Wait for a worker, refuse a cluster that runs other versions, and return its number of threads."""
        started = time.monotonic()
        self._check_dask()
        while not (threads := self._threads()):
            if time.monotonic() - started > CONNECT_SECONDS:
                raise self._fault("it has no worker; start one, on a machine with perilkit installed")
            time.sleep(_LOOK_SECONDS / 10)
        self._check_dask()
        try:
            # Every release can answer this, whatever its own modules are called.
            versions = self._ask(partial(self._client.run, pkgutil.resolve_name, "perilkit:__version__"))
        except ImportError as error:
            raise self._fault("a worker does not have perilkit installed; install it there") from error
        if others := set(versions.values()) - {perilkit.__version__}:
            raise self._fault(_other_version("a worker", "perilkit", listed(sorted(others)), perilkit.__version__))
        return threads

    def _check_dask(self) -> None:
        """Refuse another Dask or Python, which cannot read our tasks. Another NumPy may only draw other numbers."""
        found = self._ask(self._client.get_versions)
        own = found["client"]["packages"]
        machines = [("the scheduler", found["scheduler"]), *(("a worker", each) for each in found["workers"].values())]
        for machine, versions in machines:
            theirs = versions["packages"]
            for name, parts in (("dask", 3), ("distributed", 3), ("python", 2)):
                if str(theirs.get(name)).split(".")[:parts] != str(own.get(name)).split(".")[:parts]:
                    raise self._fault(_other_version(machine, name, theirs.get(name), own.get(name)))
            if machine == "a worker" and theirs.get("numpy") != own.get("numpy"):
                difference = _other_version(machine, "numpy", theirs.get("numpy"), own.get("numpy"))
                warn(
                    phrase(
                        "--cluster {address} may not give the same figures as this machine: {own_difference}.",
                        address=self._address,
                        own_difference=difference,
                    )
                )

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        """Send a task, and return a function that waits for its result."""
        call, key = _Call(function, arguments, perilkit.__version__), f"perilkit-{os.urandom(12).hex()}"
        with self._connected():
            return partial(self._result, self._client.submit(call, pure=False, key=key))

    def _result(self, task: Any) -> Any:
        """Wait for a task, for as long as the scheduler answers and has a worker. Dask alone would wait for ever."""
        from distributed import KilledWorker

        result, worker_seen = _in_background(task.result), time.monotonic()
        while not wait([result], _LOOK_SECONDS).done:
            if self._threads():
                worker_seen = time.monotonic()
            elif time.monotonic() - worker_seen > LOST_SECONDS:
                raise self._fault(f"no worker is left, and none came in {LOST_SECONDS:g} seconds; start one")
        if isinstance(error := result.exception(), KilledWorker):
            raise self._fault("a task killed several workers; give them more memory") from error
        with self._connected():
            return result.result()

    def _threads(self) -> int:
        return int(sum(self._ask(self._client.nthreads).values()))

    def _ask(self, question: Callable[[], Any]) -> Any:
        """Return the scheduler's answer, if it comes in time."""
        with self._connected():
            return _in_background(question).result(LOST_SECONDS)

    @contextmanager
    def _connected(self) -> Iterator[None]:
        """Tell a lost scheduler, of which Dask has many signs, from a task's own error."""
        from distributed.comm import CommClosedError

        try:
            yield
        except Exception as error:
            is_lost = isinstance(error, CommClosedError | ConnectionError | TimeoutError | CancelledError)
            if is_lost or self._client.status != "running":
                raise self._fault(_SCHEDULER_LOST) from error
            raise

    def _fault(self, text: str) -> DataError:
        return DataError(f"--cluster {self._address}: {text}.")


def _other_version(machine: str, package: str, theirs: object, ours: object) -> str:
    return phrase(
        "{machine} has {package} {theirs}, and this machine {ours}; install the same version on all",
        machine=machine,
        package=package,
        theirs=theirs,
        ours=ours,
    )


def _in_background(call: Callable[[], Any]) -> "Future[Any]":
    """Start a call that may never return, in a thread that nothing has to wait for."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome


@dataclass(frozen=True)
class _Call:
    """A function with its arguments, which Dask passes on without looking inside them for keys of its own."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    version: str

    def __call__(self) -> Any:
        # A worker may have joined after the others were checked.
        if self.version != perilkit.__version__:
            raise DataError(f"--cluster: {_other_version('a worker', 'perilkit', perilkit.__version__, self.version)}.")
        return self.function(*self.arguments)
