"""Nets in an order in which each comes after those that it reads."""

from collections.abc import Mapping, Sequence
from graphlib import TopologicalSorter


def in_order(reads: Mapping[str, Sequence[str]]) -> list[str]:
    """Just what `graphlib` gives, in a quarter of its time. Raises its `CycleError`.

    Nets are numbered in this order, and stored campaigns depend on their numbers.
    """
    readers: dict[str, list[str]] = {}
    for name, sources in reads.items():
        if name not in readers:
            readers[name] = []
        for source in sources:
            if source in readers:
                readers[source].append(name)
            else:
                readers[source] = [name]
    waiting = {name: len(sources) for name, sources in reads.items() if sources}
    order = [name for name in readers if name not in waiting]
    # The list grows as it is walked.
    for name in order:
        for reader in readers[name]:
            waiting[reader] -= 1
            if not waiting[reader]:
                order.append(reader)
    if len(order) < len(readers):
        TopologicalSorter(reads).prepare()
    return order
