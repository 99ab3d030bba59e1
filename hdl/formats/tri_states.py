"""Where a design drives z. Yosys keeps it only at the last choice before a port."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from ..elaborate.refusals import Unsupported
from ..memory import Bit
from ..word_design import Json, is_logic
from .yosys_json import source_place

# A buffer that is always enabled is a wire, as every later tool will find.
ALWAYS_ENABLED = r"""
module \$tribuf (A, EN, Y);
  parameter WIDTH = 1, _TECHMAP_CONSTMSK_EN_ = 0, _TECHMAP_CONSTVAL_EN_ = 0;
  input [WIDTH-1:0] A;
  input EN;
  output [WIDTH-1:0] Y;
  wire _TECHMAP_FAIL_ = !(_TECHMAP_CONSTMSK_EN_ && _TECHMAP_CONSTVAL_EN_);
  assign Y = A;
endmodule
module \$_TBUF_ (A, E, Y);
  parameter _TECHMAP_CONSTMSK_E_ = 0, _TECHMAP_CONSTVAL_E_ = 0;
  input A, E;
  output Y;
  wire _TECHMAP_FAIL_ = !(_TECHMAP_CONSTMSK_E_ && _TECHMAP_CONSTVAL_E_);
  assign Y = A;
endmodule
"""


def has_tri_states(modules: Json) -> bool:
    return any(_is_buffer(cell) for own in modules.values() for cell in own["cells"].values())


def modules_losing_z(modules: Json) -> list[str]:
    """Those in which a z is not one last choice before its port. Yosys would drive that port."""
    return [
        name
        for name, module in modules.items()
        if is_logic(module) and (_passing_z(module) or _ties_pad_to_z(module))
    ]


def refuse_lost_z(modules: Json, path: Path, origins: Mapping[str, Path]) -> None:
    for module in filter(is_logic, modules.values()):
        if cell := _passing_z(module):
            place = source_place(cell["attributes"].get("src", ""), origins)
            what = "a z passes through more logic, or a register, on its way to a port"
            remedy = "write it as `assign pin = enable ? value : 1'bz`"
            raise Unsupported.of(path, place, what, remedy)


def memories_given_z(modules: Json) -> list[tuple[str, str]]:
    """The name of each memory that a z can be written into, and that write's `src` attribute."""
    found = []
    for module in filter(is_logic, modules.values()):
        writes = [c for c in module["cells"].values() if c["type"].startswith("$memwr")]
        floating = _floating_bits(module) if writes else set()
        for cell in writes:
            if floating.intersection(cell["connections"]["DATA"]):
                name = cell["parameters"]["MEMID"].removeprefix("\\")
                found.append((name, cell["attributes"].get("src", "")))
    return found


def _floating_bits(module: Json) -> set[Bit]:
    """Those that a z reaches. A pad or a bus has other drivers, so it is not among them."""
    cells: list[Json] = list(module["cells"].values())
    drivers = Counter(bit for cell in cells for bit in _outputs(cell))
    shared = {bit for bit, count in drivers.items() if count > 1}
    for port in module["ports"].values():
        if port["direction"] == "inout":
            shared.update(port["bits"])
    floating: set[Bit] = {"z"}
    size = 0
    while size < len(floating):
        size = len(floating)
        for cell in cells:
            outputs, data = _outputs(cell), _data(cell)
            passed = {outputs[n % len(outputs)] for n, bit in enumerate(data) if bit in floating}
            if cell["type"] == "$tribuf":
                passed = set(outputs)
            floating |= passed - shared
    return floating


def _ties_pad_to_z(module: Json) -> bool:
    ports = module["ports"].values()
    return any(port["direction"] == "inout" and "z" in port["bits"] for port in ports)


def _passing_z(module: Json) -> Json | None:
    """A cell that is no buffer and takes a z to a port, or a buffer that is given one as data."""
    cells: list[Json] = list(module["cells"].values())
    ports = [port for port in module["ports"].values() if port["direction"] != "input"]
    port_bits = {bit for port in ports for bit in port["bits"]}
    drivers = Counter(bit for cell in filter(_is_buffer, cells) for bit in _outputs(cell))
    # Several buffers on one inner net are a bus, which becomes a multiplexer.
    floating = {bit for bit, count in drivers.items() if count == 1 and bit not in port_bits}
    if not floating and not any("z" in _data(cell) for cell in cells if not _is_buffer(cell)):
        return None
    ends = set(port_bits)
    for cell in cells:
        if not cell["type"].startswith("$") or cell["type"].startswith("$paramod"):
            ends.update(bit for bits in cell["connections"].values() for bit in bits)
    ends.discard("z")
    floating.add("z")
    grew = True
    while grew:
        grew = False
        for cell in cells:
            outputs = _outputs(cell)
            passed = {
                outputs[place % len(outputs)]
                for place, bit in enumerate(_data(cell))
                if bit in floating and not (bit == "z" and _is_buffer(cell))
            }
            if (passed | floating.intersection(outputs)) & ends:
                return cell
            grew |= not passed <= floating
            floating |= passed
    return None


def _is_buffer(cell: Json) -> bool:
    if cell["type"] == "$mux":
        return any(set(cell["connections"][pin]) == {"z"} for pin in "AB")
    return bool(cell["type"] == "$tribuf")


def _data(cell: Json) -> list[Bit]:
    """The bits that a choice or a register passes on as they are, one word after another."""
    pins = cell["connections"]
    if cell["type"] in ("$mux", "$pmux", "$tribuf", "$buf", "$pos"):
        return [*pins["A"], *pins.get("B", ())]
    if cell["type"] == "$shiftx":
        return list(pins["A"])
    return list(pins["D"]) if cell["type"].startswith("$") and "Q" in pins and "D" in pins else []


def _outputs(cell: Json) -> list[Bit]:
    return list(cell["connections"].get("Y") or cell["connections"].get("Q") or ())
