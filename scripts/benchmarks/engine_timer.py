"""Times the engine on request, in a process of its own. It also runs under the first release.

Each line of input is the JSON of `seconds`'s arguments, and each line of output its answer.
"""

import json
import os
import sys
import time

import mse
from mse.engine.blocks import divide, run_block
from mse.engine.plan import make_plan
from mse.engine.workers import Threads

try:
    from mse.cli.startup import keep_freed_memory
except ImportError:  # the release's layout
    from mse.cli.allocator import keep_freed_memory


def seconds(stock, procedures, jobs=1, **options):
    began = time.perf_counter()
    plan = make_plan(stock, procedures, **options)
    list(Threads(jobs).run(lambda block: run_block(plan, block).incidents, divide(plan)))
    return time.perf_counter() - began


if __name__ == "__main__":
    keep_freed_memory()
    pei = mse.load_stock("pei")
    cores = sorted(os.sched_getaffinity(0)) if sys.platform == "linux" else []
    for line in sys.stdin:
        options = json.loads(line)
        if cores:  # a virtual machine's cores differ in speed, so each version gets the same ones
            os.sched_setaffinity(0, cores[-options.get("jobs", 1) :])
        sys.stdout.write(f"{seconds(pei, **options)}\n")
        sys.stdout.flush()
