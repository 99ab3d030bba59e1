"""The `info` command."""

from typing import Unpack

from ..config.options import CommonOptions
from ..flow.estimation.assumptions import design_assumptions
from ..flow.hardening.harden import identity_of
from ..hdl.passes import tie_off_reset
from ..hdl.table import FlowTable
from ..results.design import DesignArgument, Info
from .shared.documentation import documented
from .shared.request import open_request


@documented
def info(design: DesignArgument, **options: Unpack[CommonOptions]) -> Info:
    """What was read, and what was assumed."""
    with open_request("info", design, options, hardens="never") as request:
        source = request.design.source
        identity = identity_of(request.design, request.hardening, request.workspace)
        assumptions = design_assumptions(source, request.hardening)
        if isinstance(source, FlowTable):
            reached = source.reachable()
            transitions, output_bits = source.open_counts()
            return Info(
                **identity,
                kind="flow table",
                inputs=source.inputs.width,
                outputs=source.outputs.width,
                input_names=source.inputs.names,
                output_names=source.outputs.names,
                assumptions=assumptions,
                states=len(source.states),
                reset_state=source.states[0],
                unreachable=[name for n, name in enumerate(source.states) if n not in reached],
                filled_transitions=transitions,
                filled_outputs=output_bits,
            )
        netlist, surroundings = tie_off_reset(source), source.surroundings
        others = surroundings.cut_ports | {domain.clock for domain in surroundings.domains.values()}
        inputs, outputs = (
            [name for bus in ports if bus.name not in others for name in bus.bit_names()]
            for ports in (netlist.input_ports, netlist.output_ports)
        )
        boxes = {box.name: box.description for box in surroundings.boxes}
        return Info(
            **identity,
            kind="netlist",
            inputs=len(inputs),
            outputs=len(outputs),
            input_names=inputs,
            output_names=outputs,
            assumptions=assumptions,
            flip_flops=len(source.flops),
            gates=source.gate_count,
            registers={bus.name: len(bus.nets) for bus in source.registers},
            boxes=boxes or None,
        )
