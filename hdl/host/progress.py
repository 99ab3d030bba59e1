"""How long jobs say how far they are. Nothing is shown unless a listener is installed."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Advance = Callable[[int, int], None]
"""Takes how much is done, and the total."""

Listener = Callable[[str], AbstractContextManager[Advance]]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def task(title: str) -> AbstractContextManager[Advance]:
    """Announce a step that may take a while."""
    listener = _listener.get()
    return listener(title) if listener else nullcontext(lambda done, total: None)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
