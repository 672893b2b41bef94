"""Running tasks on this machine's cores, or handing them to a cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ClassVar, Protocol, TypeVar

from joblib import Parallel, cpu_count, delayed

from mse.engine.plan import whole_number

Task = TypeVar("Task")
Result = TypeVar("Result")
MAX_DEFAULT_JOBS = 8  # beyond this, threads mostly wait for the interpreter


def count_jobs(jobs: int | None) -> int:
    if jobs is None or jobs == -1:
        return min(cpu_count(), MAX_DEFAULT_JOBS)
    return whole_number("jobs", jobs, 1, 1024)


def in_threads(
    work: Callable[[Task], Result], tasks: Sequence[Task], jobs: int | None
) -> Iterator[Result]:
    """Results in any order. Threads share memory and start at once; the kernel frees the GIL."""
    workers = 1 if len(tasks) == 1 and jobs is None else min(count_jobs(jobs), len(tasks))
    if workers <= 1:
        return map(work, tasks)
    parallel = Parallel(workers, backend="threading", batch_size=1, return_as="generator_unordered")
    return parallel(delayed(work)(task) for task in tasks)


class Workers(Protocol):
    share_memory: ClassVar[bool]  # with the caller, so that a task can store its own result

    def run(
        self, work: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[tuple[int, Result]]:
        """Each task's position and result, as they finish."""


@dataclass(frozen=True)
class Threads:
    jobs: int | None
    share_memory: ClassVar[bool] = True

    def run(
        self, work: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[tuple[int, Result]]:
        return in_threads(lambda n: (n, work(tasks[n])), range(len(tasks)), self.jobs)


@contextmanager
def open_workers(jobs: int | None, scheduler: str | None) -> Iterator[Workers]:
    if scheduler is None:
        yield Threads(count_jobs(jobs))
    else:
        from mse.engine.cluster import connect  # Dask is optional

        with connect(scheduler) as cluster:
            yield cluster
