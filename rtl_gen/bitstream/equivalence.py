"""The proof that a bitstream holds the netlist that synthesis made.

Each flip-flop, RAM and pad of the netlist is paired with one in the bitstream, and the two must
then read equal functions of the others. The router's names only suggest the pairs: a wrong name can
fail the proof, but cannot pass it.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NoReturn

from ...hdl.host.errors import CheckFailed
from ..formal.logic import FALSE, TRUE
from ..targets.routed import FlatCell, Flattened
from .circuit import (
    ASYNCHRONOUS,
    FALLING,
    MAJORITY,
    RAM_PINS,
    READS_FALLING,
    SETS,
    WRITES_FALLING,
    Circuit,
    Kind,
    Pad,
    Place,
)
from .golden import behaviour, demands, evaluate
from .lut_logic import LutLogic

_FLOP = re.compile(r"SB_DFF(N?)(E?)(S?[RS]|)")
_RAM = re.compile(r"SB_RAM40_4K(NR)?(NW)?")
# Cells with no memory: the output, the table, and the inputs from the lowest.
_GATES: Mapping[str, tuple[str, int, Sequence[str]]] = {
    "SB_LUT4": ("O", 0, ("I0", "I1", "I2", "I3")),
    "SB_CARRY": ("CO", MAJORITY & 0xFF, ("I0", "I1", "CI")),
    "SB_GB": ("GLOBAL_BUFFER_OUTPUT", 0b10, ("USER_SIGNAL_TO_GLOBAL_BUFFER",)),
}
_CONFLICTS = 1_000_000


def prove_equal(
    circuit: Circuit, netlist: Flattened, nodes: Mapping[str, int], pins: Mapping[str, Place]
) -> list[str]:
    """Raises `CheckFailed` if they differ. Returns the parts that could not be compared in full.

    `nodes` has the node that should drive each net of the netlist, and `pins` each port's pad.
    """
    return _Comparison(circuit, netlist, nodes, pins).run()


def _number(cell: FlatCell, name: str) -> int:
    value = cell.parameters.get(name, 0)
    return value if isinstance(value, int) else int(re.sub("[^1]", "0", value.strip()) or "0", 2)


def _differs(what: str) -> NoReturn:
    raise CheckFailed(f"the bitstream is not the netlist that was synthesised: {what}")


class _Comparison:
    def __init__(
        self,
        circuit: Circuit,
        netlist: Flattened,
        nodes: Mapping[str, int],
        pins: Mapping[str, Place],
    ) -> None:
        self._circuit, self._netlist, self._nodes = circuit, netlist, nodes
        self._logic = LutLogic(_CONFLICTS)
        self._values = evaluate(circuit, self._logic, self._logic.free)
        self._literals = {netlist.zero: FALSE, netlist.one: TRUE}
        self._drivers = {net: cell for cell in netlist.cells for net in cell.drives}
        self._pads = {port: circuit.pads.get(pins[port], Pad(0)) for port in netlist.ports}
        self._paired: dict[int, FlatCell] = {}
        self._to_compare: list[int] = []
        # What the netlist reads from a port is the level on its pad.
        self._levels: dict[str, int] = {}
        for port, (direction, net) in netlist.ports.items():
            if direction != "output" and self._pads[port].input >= 0:
                self._levels[net] = self._values[self._pads[port].input]

    def run(self) -> list[str]:
        unread = []
        for port, (direction, net) in self._netlist.ports.items():
            if self._pads[port].block >= 0:
                unread.append(f"the pad of {port}, which has a register")
            elif direction != "input":
                self._compare_pad(port, net)
        for place, pad in self._circuit.pads.items():
            if pad.output >= 0 and pad not in self._pads.values():
                _differs(f"it drives the pad at {place}, which is no port")
        while self._to_compare:
            number = self._to_compare.pop()
            cell, kind = self._paired[number], self._circuit.nodes[number].kind
            if kind == Kind.FLOP:
                self._compare_flop(number, cell)
            elif kind == Kind.RAM:
                self._compare_ram(number, cell)
            else:
                self._compare_block(number, cell)
                unread.append(f"the settings of {cell.name}, and which pin each input is on")
        return unread

    def _require(self, what: str, expected: Sequence[int], found: Sequence[int]) -> None:
        if not all(map(self._logic.same, expected, found)):
            _differs(f"they differ at {what}")

    def _compare_pad(self, port: str, net: str) -> None:
        pad, (value, enable) = self._pads[port], self._drive(net)
        found = [FALSE, FALSE]
        if pad.output >= 0:
            (driven,) = demands(self._circuit, self._logic, self._values, pad.output)
            found = [driven, TRUE]
        if pad.enable >= 0:
            (found[1],) = demands(self._circuit, self._logic, self._values, pad.enable)
        self._require(f"the port {port}", [self._logic.both(value, enable), enable], found)

    def _drive(self, net: str) -> tuple[int, int]:
        """What the netlist puts on a port's net, and when."""
        cell = self._drivers.get(net)
        if cell is None and net not in self._literals and net not in self._inputs:
            return FALSE, FALSE
        if cell and cell.type == "$_TBUF_":
            return self._pin(cell, "A"), self._pin(cell, "E")
        if cell and cell.type == "SB_IO" and net in cell.pins["PACKAGE_PIN"]:
            always = {0b00: FALSE, 0b01: TRUE}.get(_number(cell, "PIN_TYPE") >> 4)
            return self._pin(cell, "D_OUT_0"), always or self._pin(cell, "OUTPUT_ENABLE")
        return self._literal(net), TRUE

    @property
    def _inputs(self) -> set[str]:
        return {net for direction, net in self._netlist.ports.values() if direction == "input"}

    def _compare_flop(self, number: int, cell: FlatCell) -> None:
        found = _FLOP.fullmatch(cell.type)
        if not found:
            _differs(f"{cell.name} is a flip-flop there")
        falling, _, reset = found.groups()
        setting = FALLING * bool(falling) | SETS * reset.endswith("S")
        setting |= ASYNCHRONOUS * (len(reset) == 1)
        pins = [self._pin(cell, "D"), self._pin(cell, "E", TRUE)]
        pins += [self._pin(cell, reset[-1:]), self._pin(cell, "C")]
        expected = behaviour(self._logic, self._values[number], pins, setting)
        built = demands(self._circuit, self._logic, self._values, number)
        self._require(f"the flip-flop {cell.name}", expected, built)

    def _compare_ram(self, number: int, cell: FlatCell) -> None:
        found = _RAM.fullmatch(cell.type)
        if not found:
            _differs(f"{cell.name} is a RAM there")
        setting = _number(cell, "WRITE_MODE") | _number(cell, "READ_MODE") << 2
        setting |= READS_FALLING * bool(found[1]) | WRITES_FALLING * bool(found[2])
        lines = [_number(cell, f"INIT_{line:X}") for line in range(16)]
        words = tuple(line >> 16 * word & 0xFFFF for line in lines for word in range(16))
        if (setting, words) != (
            self._circuit.nodes[number].setting,
            self._circuit.contents[number],
        ):
            _differs(f"the RAM {cell.name} has other modes or contents")
        expected = []
        for name in RAM_PINS:
            pin, _, bit = name.partition("_")
            pin = f"{pin}N" if f"{pin}N" in cell.pins else pin
            expected.append(self._pin(cell, pin, TRUE if "CLKE" in pin else FALSE, int(bit or 0)))
        built = demands(self._circuit, self._logic, self._values, number)
        self._require(f"the RAM {cell.name}", expected, built)

    def _compare_block(self, number: int, cell: FlatCell) -> None:
        built = demands(self._circuit, self._logic, self._values, number)
        for pin, nets in cell.pins.items():
            for literal in (self._literal(net) for net in nets if net not in cell.drives):
                # A PLL may take its clock straight from a pad.
                is_routed = abs(literal) != TRUE and pin != "PACKAGEPIN"
                if is_routed and not any(self._logic.same(literal, own) for own in built):
                    _differs(f"nothing drives {pin} of {cell.name} as it should")

    def _pin(self, cell: FlatCell, pin: str, default: int = FALSE, bit: int = 0) -> int:
        nets = cell.pins.get(pin, ())
        return self._literal(nets[bit]) if bit < len(nets) else default

    def _literal(self, wanted: str) -> int:
        # A carry chain is deeper than Python's stack.
        stack = [wanted]
        while stack:
            net = stack[-1]
            cell = self._drivers.get(net)
            if net not in self._literals and cell and cell.type in _GATES:
                reads = (read for pin in _GATES[cell.type][2] for read in cell.pins.get(pin, ()))
                if missing := [read for read in reads if read not in self._literals]:
                    stack += missing
                    continue
            if net not in self._literals:
                self._literals[net] = self._define(net, cell)
            stack.pop()
        return self._literals[wanted]

    def _define(self, net: str, cell: FlatCell | None) -> int:
        if net in self._levels:
            value, enable = self._drive(net) if cell else (FALSE, FALSE)
            return self._logic.choose(enable, self._levels[net], value)
        if cell is None:
            # nextpnr leaves such a pin open, and it then reads 0.
            return self._logic.free(net) if net in self._inputs else FALSE
        if cell.type in _GATES:
            _, table, inputs = _GATES[cell.type]
            table = table or _number(cell, "LUT_INIT")
            return self._logic.lut(table, [self._pin(cell, pin) for pin in inputs])
        number = self._nodes.get(net)
        kind = None if number is None else self._circuit.nodes[number].kind
        if cell.type in ("SB_IO", "SB_GB_IO") and kind != Kind.BOX_OUTPUT:
            (pad,) = cell.pins["PACKAGE_PIN"]
            return self._drive(pad)[0] if pad == net else self._literal(pad)
        if number is None or kind not in (Kind.FLOP, Kind.BOX_OUTPUT):
            _differs(f"it has nothing for {cell.name}")
        node = self._circuit.nodes[number]
        holder = number if kind == Kind.FLOP else node.reads[0]
        is_ram = self._circuit.nodes[holder].kind == Kind.RAM
        if is_ram and cell.pins.get("RDATA", [])[node.setting : node.setting + 1] != [net]:
            _differs(f"it reads another bit of {cell.name}")
        if holder not in self._paired:
            self._paired[holder] = cell
            self._to_compare.append(holder)
        if self._paired[holder] is not cell:
            _differs(f"{cell.name} and {self._paired[holder].name} are one cell there")
        return self._values[number]
