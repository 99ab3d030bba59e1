"""The stand-ins for black boxes, as VHDL entities that do what the Verilog ones do."""

from collections.abc import Mapping

from ...hdl.formats.vhdl.black_boxes import Component
from ...hdl.formats.vhdl.shapes import Array, StdLogic, Types, UnknownType
from ...hdl.formats.vhdl.text import Declaration
from ...hdl.formats.vhdl.wrapper import interface_clauses
from ...hdl.host.errors import ToolError
from .stand_ins import FACTOR, MODULUS, StandIn

LIBRARY = "unflip_bench"
WORD = f"{LIBRARY}.unflip_shared.word"
"""The end of the bench's word, which the stand-ins read."""


def shared_package(width: int) -> str:
    return (
        "library ieee; use ieee.std_logic_1164.all;\n"
        "package unflip_shared is\n"
        f"  signal word : std_logic_vector({width - 1} downto 0) := (others => '0');\n"
        "end;\n"
    )


def vhdl_of(stand_in: StandIn, component: Component, places: Mapping[int, int]) -> str:
    """`places` has the bit of the bench's word for each net. Bit 0 is the tick."""
    ports = {port.name.lower(): port for port in component.ports}
    variables, results = [], []
    steps = [f"unflip_ticks := (unflip_ticks + 1) mod {MODULUS};", "unflip_digest := unflip_ticks;"]
    for pin in stand_in.inputs:
        is_vector = _vector_type(component, ports[pin.lower()])
        bits = f"std_logic_vector({pin})" if is_vector else f"(0 => {pin})"
        steps.append(
            f"unflip_digest := (unflip_digest * {FACTOR} + unflip_value({bits})) mod {MODULUS};"
        )
    for number, pin in enumerate(stand_in.outputs):
        vector, held = _vector_type(component, ports[pin.lower()]), f"unflip_held{number}"
        top = f"{pin}'length - 1" if vector else "0"
        variables.append(f"variable {held} : std_logic_vector({top} downto 0) := (others => '0');")
        steps += [
            f"unflip_state := unflip_digest + {number};",
            f"for unflip_i in 0 to {top} loop",
            f"  unflip_state := (unflip_state * {FACTOR} + 1) mod {MODULUS};",
            f"  {held}(unflip_i) := std_ulogic'val(2 + unflip_state mod 2);",
            "end loop;",
        ]
        for (own, bit), nets in stand_in.controls.items():
            if own == pin:
                results.append(f"{held}({bit}) := {WORD}({places[nets[0]]});")
        results.append(f"{pin} <= {vector}({held});" if vector else f"{pin} <= {held}(0);")
    lines = [
        *component.context,
        f"library ieee, {LIBRARY}; use ieee.std_logic_1164.all;",
        f"entity {component.name} is",
        *interface_clauses(component.generics, component.ports),
        "end;",
        f"architecture stand_in of {component.name} is",
        "  function unflip_value(bits : std_logic_vector) return natural is",
        "    variable value : natural := 0;",
        "  begin",
        "    for i in bits'range loop",
        f"      value := (2 * value + boolean'pos(to_x01(bits(i)) = '1')) mod {MODULUS};",
        "    end loop;",
        "    return value;",
        "  end;",
        "begin",
        f"process ({WORD})",
        "variable unflip_ticks, unflip_digest, unflip_state : natural := 0;",
        *variables,
        "begin",
        f"if rising_edge({WORD}(0)) then",
        *steps,
        "end if;",
        *results,
        "end process;",
        "end;\n",
    ]
    return "\n".join(lines)


def _vector_type(component: Component, port: Declaration) -> str | None:
    """None for a single bit."""
    try:
        shape = Types([]).shape(port.subtype)
    except UnknownType:
        shape = None
    if isinstance(shape, StdLogic):
        return None
    if isinstance(shape, Array) and shape.vector:
        return shape.vector
    raise ToolError(f"nothing can stand in for {component.name}, whose {port.name} is no std_logic")
