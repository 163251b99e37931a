"""Work spread over processes or a cluster, whose warnings still reach the user."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed, parallel_config

from water_envs.core.parameters import checked_number
from water_envs.errors import InputError, import_extra

Result = TypeVar("Result")
_MOST_JOBS_UNASKED = 8
_CONNECT_SECONDS = 10


def in_parallel(
    function: Callable[..., Result],
    calls: Sequence[tuple[Any, ...]],
    jobs: int | None,
    scheduler: str | None = None,
) -> Iterator[tuple[int, Result]]:
    """Each call's position and result, as it ends. Without `jobs`, each core has one, up to eight.

    With the address of a Dask `scheduler`, its workers take the calls.
    """
    with _backend(jobs, scheduler, len(calls)) as count:
        work = (delayed(_with_warnings)(function, i, call) for i, call in enumerate(calls))
        ending = Parallel(count, return_as="generator_unordered", batch_size=1)(work)
        for position, result, messages in ending:
            for message in messages:
                warnings.warn(message, stacklevel=2)
            yield position, result


@contextmanager
def _backend(jobs: int | None, scheduler: str | None, calls: int) -> Iterator[int]:
    if scheduler is None:
        jobs = min(cpu_count(), _MOST_JOBS_UNASKED) if jobs is None else jobs
        jobs = checked_number("The number of jobs", jobs, whole=True, at_least=1)
        with parallel_config(backend="loky", inner_max_num_threads=1):
            yield max(1, min(jobs, calls))
        return
    if jobs is not None:
        raise InputError("A cluster's workers set the number of jobs. Leave out --jobs.")
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler}. Start one with `dask scheduler`, and give "
            "the address that it prints."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except TimeoutError as error:
            raise InputError(
                f"The scheduler has no workers. Start some: dask worker {scheduler} --nthreads 1"
            ) from error
        with parallel_config(backend="dask"):
            yield -1


def _with_warnings(
    function: Callable[..., Result], position: int, arguments: tuple[Any, ...]
) -> tuple[int, Result, list[Warning | str]]:
    with warnings.catch_warnings(record=True) as caught:
        return position, function(*arguments), [warning.message for warning in caught]
