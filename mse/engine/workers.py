"""Workers, through which all work is shared out, and the threads that are the usual kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeVar

from joblib import Parallel, cpu_count, delayed

from mse.engine.plan import whole_number
from operating_models.support.progress import Progress, no_progress

Task = TypeVar("Task")
Result = TypeVar("Result")
MAX_DEFAULT_JOBS = 8  # beyond this, threads mostly wait for the interpreter


def count_jobs(jobs: int | None) -> int:
    if jobs is None or jobs == -1:
        return min(cpu_count(), MAX_DEFAULT_JOBS)
    return whole_number("jobs", jobs, 1, 1024)


class Workers(ABC):
    """Threads, helper processes or a cluster."""

    share_memory: ClassVar[bool] = False  # with the caller, so that a task can store its own result

    @abstractmethod
    def run(
        self, work: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[tuple[int, Result]]:
        """Each task's position and result, as they finish."""

    def map(
        self,
        work: Callable[[Task], Result],
        tasks: Sequence[Task],
        progress: Progress = no_progress,
    ) -> list[Result]:
        """The results in the order of the tasks. `progress` is called on the caller's thread."""
        results = {}
        for position, result in self.run(work, tasks):
            results[position] = result
            progress(len(results), len(tasks))
        return [results[position] for position in range(len(tasks))]


@dataclass(frozen=True)
class Threads(Workers):
    """They start at once, and the kernel frees the interpreter's lock for them."""

    jobs: int | None
    share_memory: ClassVar[bool] = True

    def run(
        self, work: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> Iterator[tuple[int, Result]]:
        def numbered(position: int) -> tuple[int, Result]:
            return position, work(tasks[position])

        is_alone = len(tasks) == 1 and self.jobs is None  # counting the cores takes a moment
        if is_alone or (count := min(count_jobs(self.jobs), len(tasks))) <= 1:
            return map(numbered, range(len(tasks)))
        pool = Parallel(count, backend="threading", batch_size=1, return_as="generator_unordered")
        return pool(map(delayed(numbered), range(len(tasks))))
