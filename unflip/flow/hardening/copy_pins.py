"""Which designs can have a pin for each copy: those that have nothing that the copies share."""

from collections import Counter

from ...hdl.host.errors import BadInput
from ...hdl.netlist import Netlist
from ...results.formatting import listing
from ...rtl_gen import schemes
from ...rtl_gen.copy_pins import copy_names
from ...rtl_gen.options import Hardening
from ...rtl_gen.schemes.memories import memory_schemes
from ..reading.design import LoadedDesign

JOIN_ON_THE_BOARD = (
    "each copy has its own pins: on the board, drive the copies of each clock, reset and input "
    "from one source, and vote the copies of each output. The proof assumes that every copy sees "
    "the same inputs at the same clock edge; skew between the copies' clocks is not timed"
)


def check_copy_pins(design: LoadedDesign, options: Hardening) -> None:
    source = design.source
    name = schemes.scheme_name(source, options)
    if "copy_pins" not in schemes.SCHEMES[name].takes:
        raise BadInput(
            f"scheme {name} has no whole copies of the design to give pins to; use --scheme tmr, "
            "or drop --copy-pins"
        )
    if options.only or options.exclude or options.front_only:
        raise BadInput(
            "--copy-pins copies every register; drop --register, --exclude and --front-only"
        )
    if isinstance(source, Netlist):
        if single := _single_parts(source, options):
            raise BadInput(
                f"the copies of {design.name} would share {listing(single)}, so they cannot have "
                "pins of their own; give a part that has none with --top, or drop --copy-pins"
            )
        ports = [bus.name for bus in (*source.input_ports, *source.output_ports)]
        controls = (source.interface.clock, source.interface.reset)
        ports += [name for name in controls if name and name not in ports]
    else:
        ports = [name for name, _ in (*source.inputs.ports, *source.outputs.ports)]
        ports += ["clk", "rst"]
    names = Counter(own for name in ports for own in (name, *copy_names(name, 2 * options.t + 1)))
    if twice := [name for name, count in names.items() if count > 1]:
        raise BadInput(f"--copy-pins would give two ports the name {twice[0]}; rename one of them")


def _single_parts(source: Netlist, options: Hardening) -> list[str]:
    around = source.surroundings
    parts = [f"the pad {name}" for name in around.pads]
    parts += [f"the {box.kind} {box.name}" for box in around.boxes if not box.memory]
    parts += [f"the derived clock {name}" for name in around.derived_clocks]
    parts += [f"the derived reset {reset.output}" for reset in around.derived_resets]
    parts += [f"{name}, which is marked to be left" for name in sorted(around.left)]
    for name, scheme in memory_schemes(source, options, True).items():
        if scheme != "tmr":
            parts.append(f"the memory {name} under --memory-scheme {scheme}")
    return parts
