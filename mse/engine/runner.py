"""The one loop over blocks, which every run, tuning, search and stress test goes through."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from mse.engine.blocks import Block, Outcome, divide, run_block
from mse.engine.failures import Incidents
from mse.engine.plan import Plan
from mse.engine.workers import Threads, Workers, count_jobs
from operating_models.support.progress import Progress, no_progress

# Keeps what it wants of a finished block: in memory, on disk or as statistics. Threads call it too.
Sink = Callable[[Outcome], None]
THIS_THREAD = Threads(1)


def run_plan(
    plan: Plan,
    sinks: Sequence[Sink] = (),
    workers: Workers = THIS_THREAD,
    progress: Progress = no_progress,
    *,
    blocks: Sequence[Block] | None = None,
    simulate: Callable[[Block], Outcome] | None = None,
) -> Incidents:
    """Simulate the plan's blocks, or only `blocks`, and hand each to the sinks in turn.

    `simulate` takes the place of `run_block`. `progress` is called on the caller's thread.
    """
    blocks = divide(plan) if blocks is None else blocks
    simulate = simulate or partial(run_block, plan)

    def keep(outcome: Outcome) -> Incidents:
        for sink in sinks:
            sink(outcome)
        return outcome.incidents

    if workers.share_memory:  # each thread keeps its own block, so that none pile up in memory
        kept = (found for _, found in workers.run(lambda block: keep(simulate(block)), blocks))
    else:
        kept = (keep(outcome) for _, outcome in workers.run(simulate, blocks))
    incidents = Incidents()
    for done, found in enumerate(kept, 1):
        incidents += found
        progress(done, len(blocks))
    return incidents


@contextmanager
def open_workers(jobs: int | None, scheduler: str | None) -> Iterator[Workers]:
    if scheduler is None:
        yield Threads(count_jobs(jobs))
    else:
        from mse.engine.cluster import connect  # Dask is optional

        with connect(scheduler) as cluster:
            yield cluster
