"""A limit on the time of a proof, so that one which is too hard ends as undecided."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ...hdl.host.errors import BadInput, CheckFailed

_VARIABLE = "UNFLIP_PROOF_SECONDS"
USUAL_SECONDS = 600.0

# The thread's CPU time at which the budget is spent.
_deadline: ContextVar[float | None] = ContextVar("deadline", default=None)


class Undecided(CheckFailed):
    """A proof has neither succeeded nor failed."""


def _seconds() -> float:
    text = os.environ.get(_VARIABLE) or str(USUAL_SECONDS)
    try:
        if float(text) >= 0:
            return float(text)
    except ValueError:
        pass
    raise BadInput(f"{_VARIABLE} is {text}; give a number of seconds")


@contextmanager
def proof_budget() -> Iterator[None]:
    """Solvers raise `Undecided` once the work in here has taken its CPU time."""
    token = _deadline.set(_deadline.get() or time.thread_time() + _seconds())
    try:
        yield
    finally:
        _deadline.reset(token)


def is_budgeted() -> bool:
    return _deadline.get() is not None


def check_budget() -> None:
    deadline = _deadline.get()
    if deadline is not None and time.thread_time() > deadline:
        raise Undecided(
            f"the proof is undecided: {_seconds():g} s of CPU time found neither a proof nor a "
            f"counter-example; allow more with {_VARIABLE}. Wide multipliers and sums of many "
            "terms that other tools have synthesised may stay out of reach"
        )
