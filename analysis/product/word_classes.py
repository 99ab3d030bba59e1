"""A quick lower bound on the number of ways in which a design's register words act.

Listing the ways takes seconds even when there are far too many. Simulating random words takes
milliseconds, and lets a chain that cannot fit be refused before it is begun.
"""

import random

import numpy as np

from ...hdl.netlist import Netlist

# With this many ways, the chain has room for no more than a few fault-free states.
_MAX_WORDS = 1 << 15
# More input words tell more register words apart, but each costs a pass over the netlist.
_INPUT_WORDS = 4


def least_classes(netlist: Netlist) -> int:
    """How many of some random register words are told apart by what they load or put out."""
    rng = random.Random(0)
    # Eight draws for each possible word find nearly all of them, and fill whole bytes.
    count = min(8 << len(netlist.flops), _MAX_WORDS)
    one = (1 << count) - 1
    words = [rng.getrandbits(count) for _ in netlist.flops]
    # Words that act alike get the same hash, so a collision can only lower the count.
    hashes = np.zeros(count, dtype=np.uint64)
    for _ in range(_INPUT_WORDS):
        inputs = [rng.choice((0, one)) for _ in netlist.inputs]
        values = netlist.evaluate([*inputs, *words], one)
        for net in sorted({*netlist.next_nets, *netlist.outputs}):
            packed = np.frombuffer(values[net].to_bytes(count // 8), dtype=np.uint8)
            hashes += np.unpackbits(packed) * np.uint64(rng.getrandbits(64))
    return len(np.unique(hashes))
