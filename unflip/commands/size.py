"""The `size` command."""

from dataclasses import replace
from typing import Unpack

from ..analysis.markov.lifetime import Figure
from ..analysis.mttf import ReliabilityProblem, analyse
from ..analysis.papers import parhami
from ..config import units
from ..config.options import SizeOptions
from ..config.settings import Environment, SizeSettings
from ..flow.hardening.harden import harden_design, identity_of
from ..flow.hardening.write import write_design
from ..flow.models import inputs_of
from ..flow.reading.design import require_plain
from ..hdl.builder import Builder
from ..hdl.faults import MIN_RATE, Faults
from ..hdl.host.errors import BadInput, TooLarge
from ..hdl.netlist import Kind, Netlist
from ..hdl.passes import tie_off_reset
from ..results.design import DesignArgument
from ..results.sizing import Sizing
from ..rtl_gen.options import MAX_T
from ..rtl_gen.schemes import PLAIN
from .shared.documentation import documented
from .shared.request import open_request, scheme_folder

# Parhami's scheme, which this command is about.
_ELEMENT = "element"


@documented
def size(design: DesignArgument, **options: Unpack[SizeOptions]) -> Sizing:
    """Parhami's least number of copies of each element for a wanted reliability."""
    with open_request("size", design, options, hardens="never") as request:
        settings, environment = request.settings(SizeSettings), request.environment
        if settings.reliability is None:
            raise _missing("--reliability")
        if settings.mission is None:
            raise _missing("--mission")
        if settings.element_reliability is None:
            raise _missing("--element-reliability")
        hardening, workspace = request.hardening, request.workspace
        if hardening.scheme not in (PLAIN, _ELEMENT):
            raise BadInput(f"size is for the element scheme, not {hardening.scheme}; drop --scheme")

        require_plain(request.design, f"scheme {_ELEMENT} does not apply")
        plain = harden_design(request.design, replace(hardening, scheme=PLAIN))
        netlist = tie_off_reset(plain.netlist)
        cycles = units.cycles(settings.mission, environment.hertz, "--mission")
        allowed = units.shortfall(settings.reliability, "--reliability")
        elements = parhami.Elements(
            netlist.gate_count,
            len(netlist.flops),
            units.shortfall(settings.element_reliability, "--element-reliability"),
            units.shortfall(settings.voter_reliability, "--voter-reliability"),
            settings.memory,
        )
        sizing = parhami.size(elements, allowed, cycles)
        copies = sizing.copies

        if copies and copies > 1 and (copies // 2 <= MAX_T or settings.emit):
            hardening = replace(hardening, scheme=_ELEMENT, t=copies // 2)
        verilog = None
        if copies and settings.emit:
            sized = plain if copies == 1 else harden_design(request.design, hardening)
            if "output" not in request.options:
                folder = workspace.folder.with_name(scheme_folder(sized.options))
                workspace = replace(workspace, folder=folder)
            verilog = write_design(sized, workspace).verilog

        failure = _failure(netlist, environment, elements, copies, cycles) if copies else None
        exact = failure is not None and failure.low == failure.high
        return Sizing(
            **identity_of(request.design, hardening, workspace),
            m=copies,
            reachable=copies is not None,
            obstacle=sizing.obstacle or None,
            elements=elements.gates + elements.flops,
            cycles=cycles,
            allowed_failure=allowed,
            allowed_element_error=sizing.needed,
            failure_bound=sizing.bound,
            failure=failure.value if failure else None,
            method=None if failure is None else ("exact" if exact else "bounded"),
            failure_bounds=None if failure is None or exact else failure[1:],
            verilog=verilog,
        )


def _missing(flag: str) -> BadInput:
    return BadInput(
        f"size needs {flag}; as in --reliability 0.999 --mission 1000 --element-reliability 0.9999"
    )


def _failure(
    source: Netlist, environment: Environment, elements: parhami.Elements, copies: int, cycles: int
) -> Figure | None:
    """The probability of a failure in the mission, from a chain; None if none covers the case.

    The copies of a gate and their voter act as one gate with a lower rate. The copies of a
    flip-flop act as one flip-flop, but their voter errs when it is read.
    """
    upset_rate = parhami.majority_error(elements.error, copies)
    gate_error = parhami.voted_error(elements.error, elements.voter, copies)
    too_rare = any(0 < rate < MIN_RATE for rate in (upset_rate, gate_error))
    if too_rare or (elements.memory != "delay" and copies > 1):
        return None

    builder, inputs = Builder.like(source)
    flops: list[int] = []
    for q in source.flop_nets:
        flops += builder.register(source.names[q], [source.flop(q).init], scalar=True)
    voters = [builder.gate(Kind.BUF, [q]) for q in flops]
    nets = dict(enumerate([*inputs, *voters]))
    builder.load(flops, builder.copy(source, nets, source.next_nets))
    builder.outputs_like(source, builder.copy(source, nets, source.outputs))
    netlist = builder.finish()

    voter_error = elements.voter if copies > 1 else 0.0
    voter_rates = {netlist.names[net]: voter_error for net in voters}
    faults = Faults(upset_rate=upset_rate, gate_error=gate_error, site_rates=voter_rates)
    model = inputs_of(environment.inputs, source)
    try:
        analysis = analyse(ReliabilityProblem(netlist, faults, model, environment.fail_on))
    except TooLarge:
        return None
    return analysis.lifetime.failure([cycles])[0]
