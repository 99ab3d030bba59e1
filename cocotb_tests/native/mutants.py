"""Looking for runs in which a changed bitstream gives a wrong output."""

import ctypes
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...hdl.host.errors import TooLarge
from ...rtl_gen.bitstream.circuit import CLOCK, RAM_PINS, UNDRIVEN, Circuit, Kind
from ...rtl_gen.bitstream.flips import ITSELF, Change, Flips, How
from ...rtl_gen.bitstream.invariant import Bench
from .compiler import compiled

# As in mutants.c.
_LANES, _CHANGES, _RAM_WORK = 256, 2, 300
# Each sweep moves the mutants on by so many lanes, and so to another model.
_TURN = 85
# Each mutant may need its own copy of each RAM, at 128 kB.
_RAMS_AT_A_TIME = 2048
_MUTANTS_AT_A_TIME = 4096
# Stimulus is drawn in blocks, so that a long run starts as a short one does.
_BLOCK = 128
# Of the runs: what an undriven wire reads, and who wins a fight.
MODELS = ("low", "high", "noise", "noise")
# Each input of each run is drawn in one of these ways: its probability of 1, and of a new draw.
_STYLES = np.array([(0.5, 1), (0.5, 1), (0.5, 0.2), (0.5, 0.03), (0.06, 1), (0.94, 1), (0.5, 0.5)])
# A run's probability of a reset in each cycle is one of these.
_RESET_RATES = np.array([0, 0, 0.002, 0.03])

_NUMBERS = "vote_count mutants cycles most_work"
_ARRAYS = (
    "start read_first reads settings reader_first readers vote_first votes victim_first "
    "victims is_clock contents stimulus changes failures trace"
)


class _Request(ctypes.Structure):
    """The struct `Request` of mutants.c."""

    _fields_ = (
        *((name, ctypes.c_int64) for name in _NUMBERS.split()),
        *((name, ctypes.c_void_p) for name in _ARRAYS.split()),
    )


class Witness(NamedTuple):
    """With the bit flipped from power-up, this run has a wrong output in this cycle, from 1."""

    cycle: int
    run: int

    @property
    def model(self) -> str:
        return MODELS[self.run * len(MODELS) // _LANES]


class Waveform(NamedTuple):
    """A value in each cycle. A clock's is whether it rises at the cycle's end.

    `expected` and `found` are by output node.
    """

    inputs: dict[str, list[int]]
    undriven: list[int]
    expected: dict[int, list[int]]
    found: dict[int, list[int]]


def _packed(name: str, rows: Iterable[Sequence[Any]]) -> dict[str, NDArray[np.int32]]:
    """Lists of any lengths as one array, and where each starts."""
    rows = list(rows)
    first = np.array([0, *accumulate(map(len, rows))], np.int32)
    items = np.array([item for row in rows for item in row], np.int32)
    return {f"{name}_first": first, f"{name}s": items}


class Simulator:
    """Random runs of one circuit. Each starts at power-up, and most with a reset."""

    def __init__(self, flips: Flips, bench: Bench, seed: int) -> None:
        circuit = self._circuit = flips.circuit
        self._bench, self._victims = bench, flips.victims
        self._inputs = circuit.of_kind(Kind.INPUT)
        clocks = clock_inputs(circuit)
        self.clocks = [name for name, own in bench.inputs.items() if not clocks.isdisjoint(own)]
        clocked = {node for name in self.clocks for node in bench.inputs[name]}
        kinds = [node.kind for node in circuit.nodes]
        self._arrays: dict[str, NDArray[Any]] = {
            "start": np.searchsorted(kinds, range(len(Kind) + 1)).astype(np.int32),
            "settings": np.array([node.setting for node in circuit.nodes], np.int32),
            "is_clock": np.array([node in clocked for node in self._inputs], np.int32),
            "contents": np.array([circuit.contents[n] for n in sorted(circuit.contents)], "u2"),
            **_packed("read", (node.reads for node in circuit.nodes)),
            **_packed("reader", (sorted({n for n, _ in own}) for own in circuit.readers)),
            **_packed("vote", bench.outputs.values()),
            **_packed("victim", flips.victims),
        }
        self._stimulus = np.zeros((0, 1 + len(self._inputs), _LANES // 8), np.uint8)
        self._random = np.random.default_rng([seed, 0])
        self._levels = self._random.random((len(bench.inputs), _LANES)) < 0.5
        styles = _STYLES[self._random.integers(len(_STYLES), size=self._levels.shape)]
        # Some runs draw all their inputs alike, as the default input model does.
        styles[:, ::4] = _STYLES[0]
        self._ones, self._draws = styles[..., 0], styles[..., 1]
        self._reset_rates = self._random.choice(_RESET_RATES, self._levels.shape)

    def can_run(self, mutant: Sequence[Change]) -> bool:
        """A witness needs a model of every cell, and of each change."""
        cut = self._circuit.cut
        if self._circuit.blocks or any(change.how > How.REGISTER for change in mutant):
            return False
        victims = (node for change in mutant for node, _ in self._victims[change.victims])
        return not cut or cut.isdisjoint(victims)

    def _draw(self, cycles: int) -> None:
        random, bench = self._random, self._bench
        place = {node: 1 + index for index, node in enumerate(self._inputs)}
        while (done := len(self._stimulus)) < cycles:
            block = np.zeros((_BLOCK, 1 + len(self._inputs), _LANES), bool)
            models = np.repeat(MODELS, _LANES // len(MODELS))
            noise = random.random((_BLOCK, _LANES)) < 0.5
            block[:, 0] = np.where(models == "noise", noise, models == "high")
            for number, (name, nodes) in enumerate(bench.inputs.items()):
                chance = random.random((2, _BLOCK, _LANES), np.float32)
                if name in self.clocks:
                    # Several clocks keep in step in half of the runs.
                    skips = (chance[0] < 0.3) & (np.arange(_LANES) % 2 == 1)
                    levels = ~(skips & (len(self.clocks) > 1))
                elif name in bench.resets:
                    active = chance[0] < self._reset_rates[number]
                    active[: 0 if done else 2] |= np.arange(_LANES) % 8 != 7
                    levels = active == bool(bench.resets[name])
                else:
                    drawn = np.vstack([self._levels[number], chance[0] < self._ones[number]])
                    times = np.arange(1, _BLOCK + 1)[:, None] * (chance[1] < self._draws[number])
                    levels = np.take_along_axis(drawn, np.maximum.accumulate(times), 0)
                    self._levels[number] = levels[-1]
                block[:, [place[node] for node in nodes]] = levels[:, None]
            packed = np.packbits(block, axis=2, bitorder="little")
            self._stimulus = np.concatenate([self._stimulus, packed])

    def search(
        self, mutants: Sequence[Sequence[Change]], cycles: int, nodes: float
    ) -> list[Witness | None]:
        """A mutant is one change, or two that are independent. All that are left of a batch are
        given up once it has worked out its share of so many `nodes`."""
        batch = min(_MUTANTS_AT_A_TIME, _RAMS_AT_A_TIME // max(len(self._circuit.contents), 1))
        found: list[Witness | None] = []
        for start in range(0, len(mutants), batch):
            own = mutants[start : start + batch]
            failures = self._run("run_mutants", own, cycles, int(nodes * len(own) / len(mutants)))
            found += [Witness(cycle, run) if cycle else None for cycle, run in failures.tolist()]
        return found

    def can_sweep(self, mutant: Sequence[Change]) -> bool:
        """Whether it is one change with no state of its own, as a loop or a flip-flop has."""
        if len(mutant) > 1 or mutant[0].how == How.REGISTER or not self.can_run(mutant):
            return False
        return ITSELF not in mutant[0].sources and not self.closes_loop(mutant)

    def closes_loop(self, mutant: Sequence[Change]) -> bool:
        """Whether a LUT may now read itself through others. What it then does depends on delays."""

        def feeds(spoiler: Change, reader: Change) -> bool:
            if {spoiler.how, reader.how} - {How.FOLLOW, How.FIGHT}:
                return False
            upstream = 0
            for source in reader.sources:
                upstream |= 0 if source == ITSELF else self._upstream[source]
            victims = self._victims[spoiler.victims]
            return bool(upstream) and any(upstream >> node & 1 for node, _ in victims)

        one, other = mutant[0], mutant[-1]
        if len(mutant) == 1:
            return feeds(one, one)
        return feeds(one, one) or feeds(other, other) or (feeds(one, other) and feeds(other, one))

    @cached_property
    def _upstream(self) -> list[int]:
        """For each LUT, a bit for itself and for each LUT that it reads through others."""
        masks = [0] * len(self._circuit.nodes)
        for number in self._circuit.of_kind(Kind.LUT):
            masks[number] = 1 << number
            for read in self._circuit.nodes[number].reads:
                masks[number] |= masks[read]
        return masks

    def sweep_work(self, mutants: int, cycles: int) -> int:
        """The nodes that a sweep works out, counting one for all the steps of a cycle."""
        size = len(self._circuit.nodes) + _RAM_WORK * len(self._circuit.contents)
        return (mutants // _LANES + 2) * cycles * size

    def sweep(
        self, mutants: Sequence[Sequence[Change]], cycles: int, turn: int
    ) -> list[Witness | None]:
        """One run for each mutant, which is another at each `turn`."""
        if not mutants:
            return []
        skipped = turn * _TURN % _LANES
        padded = [*[()] * skipped, *mutants, *[()] * (-(skipped + len(mutants)) % _LANES)]
        failures = self._run("run_side_by_side", padded, cycles)[skipped:][: len(mutants)]
        return [Witness(cycle, run) if cycle else None for cycle, run in failures.tolist()]

    def replay(self, mutant: Sequence[Change], witness: Witness) -> Waveform:
        outputs = self._circuit.of_kind(Kind.OUTPUT)
        trace = np.zeros((witness.cycle, len(outputs), 2, _LANES // 8), np.uint8)
        self._run("run_mutants", [mutant], witness.cycle, 2**62, trace)

        def of_run(lanes: NDArray[np.uint8]) -> list[int]:
            values = lanes[: witness.cycle, witness.run // 8] >> witness.run % 8 & 1
            return [int(value) for value in values]

        return Waveform(
            {
                name: of_run(self._stimulus[:, nodes[0] - UNDRIVEN])
                for name, nodes in self._bench.inputs.items()
            },
            of_run(self._stimulus[:, 0]),
            {node: of_run(trace[:, index, 0]) for index, node in enumerate(outputs)},
            {node: of_run(trace[:, index, 1]) for index, node in enumerate(outputs)},
        )

    def _run(
        self,
        entry: str,
        mutants: Sequence[Sequence[Change]],
        cycles: int,
        most_work: int = 0,
        trace: NDArray[np.uint8] | None = None,
    ) -> NDArray[np.int32]:
        self._draw(cycles)
        changes = np.zeros((len(mutants), _CHANGES, 7), np.int32)
        changes[:, :, 0] = -1
        for rows, mutant in zip(changes, mutants, strict=True):
            for row, change in zip(rows, mutant, strict=False):
                fields = (change.how, change.victims, change.setting, *change.sources)
                row[: len(fields)] = fields
        failures = np.zeros((len(mutants), 2), np.int32)
        arrays = dict(self._arrays, stimulus=self._stimulus, changes=changes, failures=failures)
        if trace is not None:
            arrays["trace"] = trace
        request = _Request(len(self._bench.outputs), len(mutants), cycles, most_work)
        for name, array in arrays.items():
            setattr(request, name, array.ctypes.data)
        run = getattr(compiled(Path(__file__).with_name("mutants.c")), entry)
        if run(ctypes.byref(request)):
            raise TooLarge("there is not enough memory to simulate the bitstream")
        return failures


def clock_inputs(circuit: Circuit) -> set[int]:
    """The inputs on clock pins; or, if all clocks are gated, those that the gates read."""
    nodes = circuit.nodes
    stack = [nodes[flop].reads[CLOCK] for flop in circuit.of_kind(Kind.FLOP)]
    for ram in circuit.contents:
        stack += [nodes[ram].reads[RAM_PINS.index(pin)] for pin in ("RCLK", "WCLK")]
    seen = set(stack)
    while stack and not any(nodes[number].kind == Kind.INPUT for number in seen):
        reads = (read for n in stack if nodes[n].kind == Kind.LUT for read in nodes[n].reads)
        stack = sorted(set(reads) - seen)
        seen.update(stack)
    return {number for number in seen if nodes[number].kind == Kind.INPUT}
