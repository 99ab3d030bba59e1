"""Work as numbered chunks: run anywhere, saved as each ends, and always counted in order."""

import json
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from ...hdl.host.errors import BadInput
from ...hdl.host.files import write_files
from ...rtl_gen.logic.espresso import minimiser
from .cluster import RECOUNT_SECONDS, connected

# The version of a saved chunk's layout.
FORMAT = 1
# More processes than any one machine has cores for; such a number is a mistake.
_MAX_JOBS = 4096

Chunk = dict[str, Any]
T = TypeVar("T")


@dataclass(frozen=True)
class Workers:
    """Where chunks run: `jobs` local processes, by default one for each core, or a Dask `cluster`.

    With a `store`, each chunk is saved in a folder there, and is not run again.
    """

    jobs: int | None = None
    cluster: str | None = None
    store: Path | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and not 1 <= self.jobs <= _MAX_JOBS:
            raise BadInput(f"cannot run {self.jobs} jobs at once; give 1 or more")

    @contextmanager
    def executor(self, tasks: int) -> Iterator[tuple[Executor | None, Callable[[], int]]]:
        """Something to submit to, or None to work in this process, and how to ask how many tasks
        it can run at once just now."""
        if self.cluster is not None:
            with connected(self.cluster) as cluster:
                yield cluster.executor, cluster.threads
            return
        # Imported here to keep start-up quick for commands that run no workers.
        from loky import cpu_count, get_reusable_executor

        if (jobs := min(self.jobs or cpu_count(), tasks)) <= 1:
            yield None, lambda: 1
            return
        # Each core has a worker already, so NumPy must start no threads of its own.
        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
        pool = get_reusable_executor(
            jobs, env=one_thread, initializer=_follow, initargs=(os.getpid(),)
        )
        try:
            yield pool, lambda: jobs
        except BaseException as error:
            if not isinstance(error, GeneratorExit):
                pool.shutdown(kill_workers=True)
            raise

    def map(self, work: Callable[[Any], T], items: Iterable[Any], tasks: int) -> Iterator[T]:
        """Results in order.

        Only a few items are under way at once, so there may be endless ones.
        """
        with self.executor(tasks) as (executor, width):
            if executor is None:
                yield from map(work, items)
                return
            pending: deque[Future[T]] = deque()
            waiting = iter(items)
            try:
                while True:
                    for item in islice(waiting, max(2 * width() - len(pending), 0)):
                        pending.append(executor.submit(work, item))
                    if not pending:
                        return
                    # Workers may join a cluster, or leave it, while one result is awaited.
                    if wait([pending[0]], RECOUNT_SECONDS).done:
                        yield pending.popleft().result()
            finally:
                for future in pending:
                    future.cancel()

    def chunks(self, work: Callable[[int], Chunk], key: str, numbers: range) -> Iterator[Chunk]:
        """Each chunk's result, from the store if it is there.

        `key` names all that `work` depends on.
        """
        if self.store is None:
            yield from self.map(work, numbers, len(numbers))
            return
        folder = self.store / key
        saved = {int(path.stem) for path in folder.glob("*.json") if path.stem.isdigit()}
        missing = len(numbers) - sum(number in numbers for number in saved)
        fresh = self.map(work, (number for number in numbers if number not in saved), missing)
        for number in numbers:
            path = folder / f"{number:06}.json"
            if number in saved:
                yield _read(path)
                continue
            chunk = next(fresh)
            write_files({path: json.dumps({"format": FORMAT, "minimiser": minimiser(), **chunk})})
            yield chunk


def _read(path: Path) -> Chunk:
    try:
        chunk: Chunk = json.loads(path.read_text())
        version = chunk["format"]
    except (OSError, ValueError, KeyError, TypeError):
        raise BadInput.at(
            path, None, "this saved chunk is damaged; delete it, and it is run again"
        ) from None
    if version != FORMAT:
        raise BadInput.at(
            path,
            None,
            f"it has format {version!r}, not {FORMAT}; upgrade unflip, or use another -o",
        )
    return chunk


def _follow(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and end if the parent is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
