"""Where a fault-free design spends its time in the long run, from its own Markov chain."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from ..hdl.input_models import Inputs
from ..hdl.netlist import Netlist
from .markov.arrays import Floats
from .markov.solver import Solver
from .product.golden import GoldenMachine


class Occupancy(NamedTuple):
    """The long-run share of time in each state.

    Attributes:
        states: Each is the input source's state and the register word.
        shares: They sum to 1.
        lead: Over any number of cycles from reset, the expected time in any set of states differs
            from its long-run share of those cycles by at most this.
        modes: The number of closed classes. A run ends in just one, so with several, the shares
            are an average over runs that differ from each other for ever.
    """

    states: list[tuple[int, int]]
    shares: Floats
    lead: float
    modes: int


def occupancy(netlist: Netlist, inputs: Inputs) -> Occupancy:
    """Raises TooLarge if the chain does not fit."""
    chain = GoldenMachine(netlist, inputs)
    count, shares = len(chain), chain.steady
    moves = chain.matrix()
    _, part = csgraph.connected_components(moves, connection="strong")

    # A run from reset and one that starts in the long run behave alike once each has come to the
    # likeliest state of its class. So they differ by no more than the two waits for that.
    anchor = np.zeros(count, dtype=bool)
    closed = np.unique(part[shares > 0])
    for own in closed:
        anchor[np.where(part == own, shares, 0).argmax()] = True
    rest = np.flatnonzero(~anchor)
    wait = np.zeros(count)
    solver = Solver(moves[rest][:, rest], moves[rest][:, np.flatnonzero(anchor)].sum(axis=1))
    wait[rest] = solver.expected(np.ones(len(rest)))
    lead = float(wait[0] + shares @ wait)
    return Occupancy(list(chain.states.items), shares / shares.sum(), lead, len(closed))
