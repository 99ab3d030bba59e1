"""The last layer of a masking scheme: from each output's copies to the output ports."""

from collections.abc import Sequence

from ...hdl.builder import Builder
from ...hdl.netlist import Netlist, Role
from ...hdl.table import FlowTable
from ..logic.gates import majority
from ..options import Hardening

LAST_VOTER = "A last voter: the majority of a bit's copies. Nothing masks a fault in it."


def vote_outputs(
    builder: Builder,
    design: FlowTable | Netlist,
    copies: Sequence[Sequence[int]],
    options: Hardening,
) -> None:
    """Drive a design's outputs by vote. An output that is one net in all copies has no voter.

    With `unvoted` the copies become ports, and the voters are ideal ones that are not shipped.
    """
    if isinstance(design, FlowTable):
        names, ports = design.outputs.names, list(design.outputs.ports)
    else:
        names, ports = list(design.output_names), [(p.name, p.width) for p in design.output_ports]
    if options.unvoted:
        drivers: list[list[int]] = [[] for _ in range(2 * options.t + 1)]
        for copy, copy_drivers in enumerate(drivers):
            for name, width in ports:
                start = len(copy_drivers)
                bus = [nets[copy] for nets in copies[start : start + (width or 1)]]
                copy_drivers += builder.output(
                    f"{name}_copy{copy}", bus, scalar=width is None, compared=False
                )
        copies = list(zip(*drivers, strict=True))
    voted = []
    for name, nets in zip(names, copies, strict=True):
        if len(set(nets)) == 1 and not options.unvoted:
            voted.append(nets[0])
            continue
        with builder.cone(f"vote_{name}", Role.LAST_VOTER, purpose=LAST_VOTER):
            # Chung 6.2: a product of sums errs less on an output that is mostly 0.
            pos = options.voter == "pos" or name in options.mostly_zero
            voted.append(majority(builder, nets, product_of_sums=pos, ideal=options.unvoted))
    builder.outputs_like(design, voted, wired=True)
