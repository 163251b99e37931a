"""Work spread over processes or a cluster, whose warnings still reach the user."""

import multiprocessing
import threading
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any, Protocol, TypeVar

from water_bench.size_limits import MOST_JOBS, checked_count
from water_bench.workers.child import Call, Child, Lost, Outcome
from water_envs import InputError
from water_envs.errors import import_extra

Key = TypeVar("Key")
Result = TypeVar("Result")
_MOST_JOBS_UNASKED = 8
_CONNECT_SECONDS = 10
_JOIN_SECONDS = 120
_this_thread = threading.local()


class Workers(Protocol):
    def has_room(self, busy: int) -> bool: ...
    def submit(self, call: Call) -> Future[Outcome]: ...
    def outcome(self, future: Future[Outcome]) -> Outcome: ...


@contextmanager
def workers(jobs: int | None, scheduler: str | None = None) -> Iterator[Workers]:
    """`jobs` processes, by default one a core up to eight, or those of a Dask `scheduler`."""
    if scheduler is None:
        from joblib import cpu_count

        jobs = min(cpu_count(), _MOST_JOBS_UNASKED) if jobs is None else jobs
        with closing(_Processes(checked_count("jobs", jobs, MOST_JOBS))) as processes:
            yield processes
        return
    if jobs is not None:
        raise InputError("A cluster's workers set the number of jobs. Leave out --jobs.")
    with _client(scheduler) as client:
        _wait_for_a_worker(client, scheduler)
        yield _Cluster(client)


def as_they_end(pool: Workers, calls: Iterable[tuple[Key, Call]]) -> Iterator[tuple[Key, Any]]:
    """Each call's key and result, which is `Lost` if its process died or hung.

    A call is taken from `calls` only when there is room for it.
    """
    waiting = iter(calls)
    running: dict[Future[Outcome], Key] = {}
    while True:
        while pool.has_room(len(running)) and (taken := next(waiting, None)):
            running[pool.submit(taken[1])] = taken[0]
        if not running:
            return
        # With a timeout, so that Ctrl-C is heard on Windows and a cluster's new workers get calls.
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            result, messages = pool.outcome(future)
            for message in messages:
                warnings.warn(message, stacklevel=2)
            yield running.pop(future), result


def in_parallel(
    function: Callable[..., Result],
    calls: Sequence[tuple[Any, ...]],
    jobs: int | None,
    scheduler: str | None = None,
) -> Iterator[tuple[int, Result]]:
    """Each call's position and result, as it ends, for work of which none may be lost."""
    with workers(jobs, scheduler) as pool:
        for position, result in as_they_end(pool, enumerate(Call(function, c) for c in calls)):
            if isinstance(result, Lost):
                raise RuntimeError(f"{function.__name__}{calls[position]}: {result.cause}")
            yield position, result


class _Processes:
    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._idle: list[Child] = []
        self._busy: dict[Future[Outcome], Child] = {}

    def has_room(self, busy: int) -> bool:
        return busy < self._jobs

    def submit(self, call: Call) -> Future[Outcome]:
        if not self._idle:
            self._idle.append(Child())
        future = self._idle[-1].submit(call)
        self._busy[future] = self._idle.pop()
        return future

    def outcome(self, future: Future[Outcome]) -> Outcome:
        self._idle.append(self._busy.pop(future))
        return self._idle[-1].outcome(future)

    def close(self) -> None:
        for child in (*self._idle, *self._busy.values()):
            child.close()


class _Cluster:
    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._run = uuid.uuid4().hex

    def has_room(self, busy: int) -> bool:
        """There is room for two calls a thread, so that none waits for the network."""
        return busy < 2 * max(1, sum(self._client.nthreads().values()))

    def submit(self, call: Call) -> Future[Outcome]:
        # A process from an earlier run would still have the modules that it imported then.
        return self._executor.submit(_in_a_child, replace(call, group=(self._run, call.group)))

    def outcome(self, future: Future[Outcome]) -> Outcome:
        return future.result()


def _in_a_child(call: Call) -> Outcome:
    """Run a call in this thread's child process, so that no policy can end a cluster's worker."""
    if not hasattr(_this_thread, "child"):
        # Dask's workers are daemons, which may have no children. Ours ends itself when idle.
        multiprocessing.current_process().daemon = False
        _this_thread.child = Child()
    return _this_thread.child.outcome(_this_thread.child.submit(call))


def _client(scheduler: str) -> Any:
    distributed = import_extra("distributed", "cluster")
    try:
        return distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler}. Start one with `dask scheduler`, and give "
            "the address that it prints."
        ) from error


def _wait_for_a_worker(client: Any, scheduler: str) -> None:
    if client.nthreads():
        return
    how = f"Start some: dask worker {scheduler} --nthreads 1"
    warnings.warn(f"Waiting up to {_JOIN_SECONDS} s for a worker to join. {how}", stacklevel=2)
    try:
        client.wait_for_workers(1, timeout=_JOIN_SECONDS)
    except TimeoutError as error:
        raise InputError(f"The scheduler has no workers. {how}") from error
