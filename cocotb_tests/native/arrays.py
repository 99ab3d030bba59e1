"""Trials, and fault-free runs, of a design round arrays on the engine."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import numpy.typing as npt

from ...hdl.arrays import Array, ArrayCircuit, Nets
from ...hdl.host.errors import TooLarge
from ...hdl.input_models import Inputs
from ...hdl.netlist import Bus
from ...hdl.passes import without_covers
from ..array_campaign import ArrayCampaign, drawn_inputs
from ..campaign import Sample
from .codegen import function
from .compiler import LANES
from .program import Program, class_scales, input_tables
from .trials import run_program
from .workers import Workers

_ENGINE = ("engine.c", "arrays.c")
# Two copies of so many pieces in every lane take 1 GB.
_MOST_PIECES = 2**17
# What a port of an array costs in a cycle, in gates.
_GATES_PER_PORT = 3000


def work_per_cycle(circuit: ArrayCircuit) -> int:
    """In gates."""
    ports = sum(len(array.reads) + len(array.writes) for array in circuit.arrays)
    return len(circuit.netlist.gates) + _GATES_PER_PORT * ports


def measure(
    campaign: ArrayCampaign, workers: Workers, typical: float, precision: float | None = None
) -> Sample:
    """As `trials.measure`."""
    circuit, kinds, step = campaign.circuit, campaign.kinds, campaign.faults.interleave
    columns = [column for kind in kinds for column in (kind.array, kind.cells, step)]
    fields = _fields(circuit, campaign.inputs, campaign.seed) | {
        "classes": len(kinds),
        "class_scale": class_scales(kind.rate for kind in kinds),
        "source_lines": np.array(columns, dtype=np.int64),
        "horizon": campaign.horizon,
    }
    program = Program(_logic(circuit, campaign.compared, [()]), fields, _ENGINE, "run_array_trials")
    gates = work_per_cycle(circuit)
    return run_program(program, campaign.trials, workers, gates, typical, precision)


class Recorder:
    """Runs a circuit with no faults, and records the numbers that some groups of its nets spell."""

    def __init__(
        self, circuit: ArrayCircuit, groups: Sequence[Nets], inputs: Inputs, seed: int
    ) -> None:
        assert all(len(group) <= 64 for group in groups)
        self._count = len(groups)
        self._program = Program(
            _logic(circuit, (), groups), _fields(circuit, inputs, seed), _ENGINE
        )

    def record(self, batch: int, runs: int, cycles: int) -> npt.NDArray[np.int64]:
        """By run, cycle and group. A batch has at most `LANES` runs, and inputs of its own."""
        assert runs <= LANES
        numbers = np.empty((runs, cycles, self._count), dtype=np.int64)
        self._program.run("run_accesses", batch, trials=runs, horizon=cycles, results=numbers)
        return numbers


def _pieces(array: Array) -> int:
    return -(-array.width // 64)


def _fields(circuit: ArrayCircuit, inputs: Inputs, seed: int) -> dict[str, Any]:
    if (total := sum(_pieces(array) * array.depth for array in circuit.arrays)) > _MOST_PIECES:
        raise TooLarge(
            f"the memories of {circuit.netlist.name} have {total:,} words of up to 64 bits, and "
            f"the native engine holds {_MOST_PIECES:,}; try them smaller, with --parameter"
        )
    contents = [
        (word >> 64 * piece) % 2**64
        for array in circuit.arrays
        for word in array.contents
        for piece in range(_pieces(array))
    ]
    fields: dict[str, Any] = {"states": np.array(contents, dtype=np.uint64), "seed": seed}
    return fields | input_tables(inputs, drawn_inputs(circuit))


def _logic(circuit: ArrayCircuit, compared: Nets, recorded: Sequence[Nets]) -> str:
    """The `logic.h` that arrays.c describes."""
    outputs = list(compared)

    def place(nets: Nets) -> int:
        outputs.extend(nets)
        return len(outputs) - len(nets)

    shapes, reads, writes, stored = [], [], [], 0
    for number, array in enumerate(circuit.arrays):
        shapes.append([array.width, array.depth, array.first, _pieces(array), stored])
        stored += _pieces(array) * array.depth
        for read in array.reads:
            reads.append([number, place(read.address), len(read.address), read.data[0]])
    last_address = len(outputs)
    for number, array in enumerate(circuit.arrays):
        for address, data, mask in array.writes:
            writes.append([number, place(address), len(address), place(data), place(mask)])
    groups = [[place(group), len(group)] for group in recorded]

    ports = (Bus("$pins", tuple(outputs)),)
    netlist = without_covers(replace(circuit.netlist, output_ports=ports))
    inputs = len(netlist.inputs)
    code, scratch = function("good", netlist, netlist.outputs, inputs)
    # Where no output is wanted yet, the first input stands in, since that takes no gate.
    wanted = [*[0] * len(compared), *netlist.outputs[len(compared) : last_address]]
    holding = tuple(flop._replace(d=0) for flop in netlist.flops)
    early, early_scratch = function("addresses", replace(netlist, flops=holding), wanted, inputs)
    sizes = {
        "INPUTS": circuit.drawn,
        "READ_BITS": inputs - circuit.drawn,
        "READ_DEPTH": circuit.read_depth,
        "COMPARED": len(compared),
        "OUTPUTS": len(outputs) + 1,
        "FLOPS": len(netlist.flops),
        "LINES": 0,
        "STORED": stored,
        "SCRATCH": max(scratch, early_scratch),
    }
    reset_values = [*(str(flop.init) for flop in netlist.flops), "0"]
    return "".join(
        [
            *(f"#define {name} {value}\n" for name, value in sizes.items()),
            f"static const char RESET[] = {{{', '.join(reset_values)}}};\n",
            "static const int REGISTERS[][3] = {{0}};\n",
            _table("ARRAYS", 5, shapes),
            _table("READS", 5, [*reads, [-1]]),
            _table("WRITES", 5, [*writes, [-1]]),
            _table("RECORDED", 2, groups),
            code,
            early,
            "#define bad(...) good(__VA_ARGS__)\n",
        ]
    )


def _table(name: str, columns: int, rows: Iterable[Sequence[int]]) -> str:
    text = ", ".join(f"{{{', '.join(map(str, row))}}}" for row in rows)
    return f"static const int64_t {name}[][{columns}] = {{{text}}};\n"
