"""What is simulated in place of a black box, on both sides.

At each tick of the bench, a stand-in's outputs take a hash of all its inputs and of the number of
ticks. So it closes no combinational loop, and its outputs move even if its inputs do not. A clock
or a reset that it drives comes straight from the bench's word.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from ...hdl.elaborate.original import Original
from ...hdl.host.errors import ToolError
from ...hdl.netlist import Netlist
from .box_pins import black_boxes, pin_nets
from .controls import Controls
from .playback import BENCH
from .translations import escaped

# A prime, and a factor whose products with numbers below that fit VHDL's integers.
MODULUS, FACTOR = 65_521, 17_389


@dataclass
class StandIn:
    """One for all instances of a type. A pin has the greatest width that it has in any.

    Attributes:
        controls: For each output bit that is a clock or a reset, the nets that it drives.
    """

    type: str
    inputs: dict[str, int] = field(default_factory=dict)
    outputs: dict[str, int] = field(default_factory=dict)
    controls: dict[tuple[str, int], list[int]] = field(default_factory=dict)

    def respond(self, ticks: int, inputs: Mapping[str, int]) -> dict[str, list[int]]:
        """Each output's bits, from bit 0 up."""
        digest = ticks % MODULUS
        for pin in self.inputs:
            digest = (digest * FACTOR + inputs.get(pin, 0)) % MODULUS
        outputs: dict[str, list[int]] = {}
        for number, (pin, width) in enumerate(self.outputs.items()):
            state, outputs[pin] = digest + number, []
            for _ in range(width):
                state = (state * FACTOR + 1) % MODULUS
                outputs[pin].append(state % 2)
        return outputs


def stand_ins_of(
    netlist: Netlist, controls: Controls, modelled: Collection[str] = ()
) -> dict[str, StandIn]:
    """By type, for all but the `modelled` types."""
    special = {*controls.clocks, *(net for net, _ in controls.resets)}
    stand_ins: dict[str, StandIn] = {}
    for box in black_boxes(netlist):
        if box.type in modelled:
            continue
        own, pins = stand_ins.setdefault(box.type, StandIn(box.type)), pin_nets(netlist, box)
        for port in box.ports:
            side = own.outputs if port.drives else own.inputs
            side[port.pin] = max(side.get(port.pin, 0), len(pins[port.pin]))
        for pin in sorted({port.pin for port in box.ports if port.drives}):
            for bit, net in enumerate(pins[pin]):
                if net in special:
                    own.controls.setdefault((pin, bit), []).append(net)
        if both := own.inputs.keys() & own.outputs.keys():
            raise ToolError(
                f"{box.type}'s pin {min(both)} is both read and driven, so nothing can stand in "
                "for it; give its source"
            )
    return stand_ins


def verilog_of(stand_in: StandIn, original: Original, places: Mapping[int, int]) -> str:
    """`places` has the bit of the bench's word for each net. Bit 0 is the tick."""
    pins, parameters = _declared(stand_in, original)
    lines = [f"module {escaped(stand_in.type)}({', '.join(map(escaped, pins))});"]
    lines += [f"parameter {escaped(name)} = 0;" for name in parameters]
    steps = [f"unflip_ticks = (unflip_ticks + 1) % {MODULUS};", "unflip_digest = unflip_ticks;"]
    for pin in pins:
        if pin not in stand_in.outputs:
            lines.append(f"input wire [{stand_in.inputs.get(pin, 1) - 1}:0] {escaped(pin)};")
    for pin, width in stand_in.inputs.items():
        steps += [
            "unflip_state = 0;",
            f"for (unflip_i = {width - 1}; unflip_i >= 0; unflip_i = unflip_i - 1)",
            f"  unflip_state = (2 * unflip_state + ({escaped(pin)}[unflip_i] === 1'b1))",
            f"    % {MODULUS};",
            f"unflip_digest = (unflip_digest * {FACTOR} + unflip_state) % {MODULUS};",
        ]
    for number, (pin, width) in enumerate(stand_in.outputs.items()):
        held = f"unflip_held{number}"
        lines += [
            f"output wire [{width - 1}:0] {escaped(pin)};",
            f"reg [{width - 1}:0] {held} = 0;",
        ]
        steps.append(f"unflip_state = unflip_digest + {number};")
        for bit in range(width):
            nets = stand_in.controls.get((pin, bit))
            value = f"{BENCH}.word[{places[nets[0]]}]" if nets else f"{held}[{bit}]"
            lines.append(f"assign {escaped(pin)}[{bit}] = {value};")
            steps.append(f"unflip_state = (unflip_state * {FACTOR} + 1) % {MODULUS};")
            steps.append(f"{held}[{bit}] <= unflip_state[0];")
    lines += [
        "integer unflip_ticks = 0, unflip_digest, unflip_state, unflip_i;",
        f"wire unflip_tick = {BENCH}.word[0];",
        "always @(posedge unflip_tick) begin",
        *steps,
        "end",
        "endmodule\n",
    ]
    return "\n".join(lines)


def _declared(stand_in: StandIn, original: Original) -> tuple[list[str], list[str]]:
    """All pins and parameters that an instance names or has, in the order that positions need."""
    assert original.elaboration is not None
    assert original.elaboration.top is not None
    pins, parameters = [*stand_in.inputs, *stand_in.outputs], []
    for instance in original.elaboration.top.walk():
        for _, cell in instance.cells_of(stand_in.type):
            pins += cell["connections"]
            parameters += cell["parameters"]
    pattern = rf"(?s){_definition(stand_in.type)}.*?\bendmodule"
    stubs = re.findall(pattern, "\n".join(original.files.values()))
    words = re.findall(r"[\w$]+", re.sub(r"(?s)//[^\n]*|/\*.*?\*/", "", "".join(stubs[:1])))

    def position(name: str) -> int:
        if re.fullmatch(r"\$\d+", name):  # Yosys' name for what is given by position.
            return int(name[1:])
        return words.index(name) if name in words else len(words)

    return sorted(dict.fromkeys(pins), key=position), sorted(
        dict.fromkeys(parameters), key=position
    )


def _definition(name: str) -> str:
    return rf"\bmodule\s+\\?{re.escape(name)}(?![\w$])"


def without_definitions(text: str, types: Sequence[str]) -> str:
    """The source's own stubs of these types get other names, so that nothing uses them."""
    for number, name in enumerate(types):
        text = re.sub(_definition(name), f"module unflip_unused{number}", text)
    return text
