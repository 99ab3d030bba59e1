"""Waiting on an outside tool while other work goes on."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import TypeVar

Result = TypeVar("Result")


@contextmanager
def meanwhile(work: Callable[[], Result]) -> Iterator[Future[Result]]:
    """Do `work` in a thread, with this one's choice of tools. The block ends only once it has."""
    with ThreadPoolExecutor(1) as helper:
        yield helper.submit(copy_context().run, work)
