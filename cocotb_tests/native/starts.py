"""The fault-free states in which fault episodes start."""

import math
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt

from ...hdl.host import tools
from ...hdl.input_models import Bernoulli, Inputs
from ...hdl.netlist import Netlist
from .compiler import LANES

Bits = npt.NDArray[np.uint8]
Words = npt.NDArray[np.uint64]
Ints = npt.NDArray[np.int64]


@dataclass(frozen=True)
class Starts:
    """A run begins in a state from a table, and goes on for a while with no fault.

    Attributes:
        flops: The flip-flops, by index, that the table sets. The others have their reset values.
        rows: [row, flip-flop]: their values.
        sources: The input source's state in each row.
        weights: Each row's probability.
        spans: From a row, a run goes on for a uniformly drawn number of cycles below its span,
        warm_up: and for so many more.
    """

    flops: Ints
    rows: Bits
    sources: Ints
    weights: npt.NDArray[np.float64]
    spans: Ints
    warm_up: int = 0

    @classmethod
    def at_reset(cls, span: int = 1, warm_up: int = 0) -> "Starts":
        no_flops, one_row = np.zeros(0, dtype=np.int64), np.zeros((1, 0), dtype=np.uint8)
        first_source = np.zeros(1, dtype=np.int64)
        return cls(no_flops, one_row, first_source, np.ones(1), np.array([span]), warm_up)

    @property
    def cycles(self) -> int:
        """The most cycles that a run takes to get to its start."""
        return int(self.spans.max()) - 1 + self.warm_up

    @property
    def key(self) -> str:
        # The key seeds the episodes. The weights come from a solver, whose last digits vary with
        # the processor and its number of cores, so those digits are left out.
        weights = self.weights.astype(np.float32).astype(np.float64)
        arrays = (self.flops, self.rows, self.sources, weights, self.spans)
        return tools.digest([*(array.tobytes().hex() for array in arrays), str(self.warm_up)])

    def draw(self, rng: np.random.Generator, reset: Bits) -> tuple[Words, Ints, Ints]:
        """For each lane: the flip-flops, the input source's state, and the cycles still to run."""
        chosen = rng.choice(len(self.weights), LANES, p=self.weights)
        state = np.repeat(every_lane(reset)[:, None], LANES // 64, axis=1)
        state[self.flops] = pack_lanes(self.rows[chosen].T)
        return state, self.sources[chosen], rng.integers(self.spans[chosen]) + self.warm_up


@dataclass(frozen=True)
class LongRun:
    """Starts that are shown to have the design's long-run distribution.

    Attributes:
        basis: How that was shown, for a reader.
        lead: The cycles by which a run from reset can be ahead of the long run, or behind it.
        error: The most by which the probability of any set of starts may be off.
        single_mode: Whether all runs have the same long run, and not just the same on average.
    """

    starts: Starts
    basis: str
    lead: float
    error: float = 0.0
    single_mode: bool = True


def every_lane(bits: Bits) -> Words:
    """A word of all ones for each 1, and of zeros for each 0."""
    return np.where(bits, ~np.uint64(0), np.uint64(0))


def pack_lanes(bits: npt.NDArray[np.uint8] | npt.NDArray[np.bool_]) -> Words:
    """[..., lane] as [..., word], in the engine's order."""
    return np.ascontiguousarray(np.packbits(bits, axis=-1, bitorder="little")).view(np.uint64)


class LaneStimulus:
    """Random inputs for 512 lanes, as [cycle, input, word]."""

    def __init__(self, netlist: Netlist, inputs: Inputs) -> None:
        self._width = len(netlist.inputs)
        self._ones = inputs.probabilities(netlist) if isinstance(inputs, Bernoulli) else None
        if isinstance(inputs, Bernoulli):
            return
        # One sorted list serves all states: state s owns the stretch from s to s + 1.
        states = inputs.source(netlist)
        edges = [
            np.append(state + np.cumsum([draw.probability for draw in own[:-1]]), state + 1)
            for state, own in enumerate(states)
        ]
        self._edges = np.concatenate(edges)
        draws = [draw for own in states for draw in own]
        self._after = np.array([draw.after for draw in draws])
        shifts = range(self._width - 1, -1, -1)
        rows = [[draw.word >> shift & 1 for shift in shifts] for draw in draws]
        self._bits = np.array(rows, dtype=np.uint8).reshape(len(draws), self._width)

    @property
    def cost(self) -> float:
        """About how many AND nodes take as long as one cycle's inputs."""
        if self._ones is None:
            return 10_000 + 200 * self._width
        return math.fsum(8 * (1 + len(_digits(one))) for one in self._ones)

    def draw(self, rng: np.random.Generator, cycles: int, sources: Ints) -> Words:
        """A Markov source moves on from its state in each lane, `sources`, in place."""
        words = np.zeros((cycles, self._width, LANES // 64), dtype=np.uint64)
        if self._ones is None:
            for cycle in range(cycles):
                taken = np.searchsorted(self._edges, sources + rng.random(LANES), side="right")
                words[cycle] = pack_lanes(self._bits[taken].T)
                sources[:] = self._after[taken]
            return words
        for index, one in enumerate(self._ones):
            own = words[:, index]
            if round(one * 2**32) == 2**32:
                own[:] = ~np.uint64(0)
            for digit in _digits(one):
                fair = rng.bit_generator.random_raw(own.shape)
                own[:] = own | fair if digit else own & fair
        return words


def _digits(probability: float) -> list[int]:
    """The binary digits that matter, last first. A fair bit for each gives that probability."""
    text = f"{round(probability * 2**32) % 2**32:032b}".rstrip("0")
    return [int(digit) for digit in reversed(text)]
