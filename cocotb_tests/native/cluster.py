"""A Dask cluster, whose workers come and go."""

import logging
import math
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from typing import Any

from ...hdl.host.errors import ToolError

RECOUNT_SECONDS = 0.5
# With no worker, the user is told after the first time, and the run ends after the second. That
# is long enough for a batch system to start the workers of a job that is already running.
NOTICE_SECONDS = 2.0
PATIENCE_SECONDS = 600.0

_log = logging.getLogger("unflip")


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self.executor: Executor = client.get_executor(pure=False)
        self._threads, self._counted = 0, -math.inf

    def threads(self) -> int:
        """How many tasks the workers can run at once. If there is no worker, one is awaited."""
        if time.monotonic() - self._counted >= RECOUNT_SECONDS:
            self._threads = self._count() or self._await_worker()
            self._counted = time.monotonic()
        return self._threads

    def _count(self) -> int:
        try:
            if self._client.status == "running":
                return sum(self._client.nthreads().values())
        except OSError:
            pass
        raise _gone(self._address)

    def _await_worker(self) -> int:
        start, has_told = time.monotonic(), False
        remedy = f"start one with `dask worker {self._address}`"
        while not (threads := self._count()):
            waited = time.monotonic() - start
            if waited >= PATIENCE_SECONDS:
                raise ToolError(f"the cluster has had no worker for {waited:.0f} s; {remedy}")
            if waited >= NOTICE_SECONDS and not has_told:
                _log.warning(
                    "Waiting up to %.0f s, as the cluster has no worker; %s",
                    PATIENCE_SECONDS,
                    remedy,
                )
                has_told = True
            time.sleep(RECOUNT_SECONDS)
        return threads


@contextmanager
def connected(address: str) -> Iterator[Cluster]:
    try:
        # Dask is an optional extra.
        from distributed import Client, KilledWorker
    except ImportError:
        raise ToolError(
            "--cluster needs Dask; install it with `pip install 'dask[distributed]'`"
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise ToolError(
            f"cannot reach a Dask scheduler at {address} ({error}); start `dask scheduler`"
        ) from None
    with client:
        try:
            yield Cluster(client, address)
        except CancelledError:
            raise _gone(address) from None
        except KilledWorker:
            raise ToolError(
                "one chunk of work has ended several of the cluster's workers; see their logs, "
                "and check that each has enough memory"
            ) from None


def _gone(address: str) -> ToolError:
    return ToolError(f"the Dask scheduler at {address} has gone; start it, and run this again")
