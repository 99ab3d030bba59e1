"""The order of nets, against the standard library's."""

import random
from graphlib import CycleError, TopologicalSorter

import pytest

from unflip.hdl.elaborate.ordering import in_order


@pytest.mark.parametrize("seed", range(20))
def test_the_order_is_graphlibs(seed):
    rng = random.Random(seed)
    reads = [(f"n{n}", [f"n{rng.randrange(n)}" for _ in range(n % 4)]) for n in range(5, 60)]
    rng.shuffle(reads)
    assert in_order(dict(reads)) == list(TopologicalSorter(dict(reads)).static_order())


def test_a_loop_is_found():
    with pytest.raises(CycleError):
        in_order({"y": ["a", "x"], "a": ["b"], "b": ["a"]})
