"""Work spread over processes, whose warnings reach the user as if it were done here."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from joblib import Parallel, cpu_count, delayed, parallel_config

from water_envs.core.parameters import checked_number

Result = TypeVar("Result")
_MOST_JOBS_UNASKED = 8


def in_parallel(
    function: Callable[..., Result], calls: Sequence[tuple[Any, ...]], jobs: int | None
) -> Iterator[Result]:
    """The results of the calls, in order. Without `jobs`, each core has one, up to eight."""
    if jobs is None:
        jobs = min(cpu_count(), _MOST_JOBS_UNASKED)
    jobs = min(checked_number("The number of jobs", jobs, whole=True, at_least=1), len(calls))
    with parallel_config(backend="loky", inner_max_num_threads=1):
        work = (delayed(_with_warnings)(function, arguments) for arguments in calls)
        for result, messages in Parallel(jobs, return_as="generator", batch_size=1)(work):
            for message in messages:
                warnings.warn(message, stacklevel=2)
            yield result


def _with_warnings(
    function: Callable[..., Result], arguments: tuple[Any, ...]
) -> tuple[Result, list[Warning | str]]:
    with warnings.catch_warnings(record=True) as caught:
        return function(*arguments), [warning.message for warning in caught]
