"""The `decompose` command."""

from dataclasses import replace
from typing import Unpack

from ..analysis.latency import fault_latency
from ..analysis.markov.lifetime import Lifetime
from ..analysis.papers.frenkel_network import network_latency
from ..cocotb_tests.statistics import FALSE_ALARM
from ..config.options import DecomposeOptions
from ..config.settings import DecomposeSettings
from ..flow.estimation.lifetime_estimate import FromLifetime
from ..flow.estimation.scenario import Scenario
from ..flow.hardening.harden import HardenedDesign, harden_design
from ..flow.hardening.write import write_rtl
from ..flow.implementation.implement import Implementation
from ..flow.implementation.prove import prove_implementation
from ..flow.measurement.measure import campaign_fields, compare, simulate
from ..hdl.faults import Faults, StuckAt
from ..hdl.host.errors import BadInput, suggest
from ..hdl.input_models import Bernoulli
from ..hdl.netlist import Netlist
from ..hdl.partition import Split
from ..hdl.table import FlowTable
from ..results.decomposition import Decomposition
from ..results.design import DesignArgument
from ..results.injection import Injection
from ..rtl_gen.fsm import cascade
from ..rtl_gen.fsm.supervised import build_network
from ..rtl_gen.logic.espresso import one_design
from ..rtl_gen.schemes import PLAIN
from .shared.documentation import documented
from .shared.request import Request, open_request
from .shared.stages import scenario_of


@documented
def decompose(design: DesignArgument, **options: Unpack[DecomposeOptions]) -> Decomposition:
    """Split a machine, write the parts as RTL, and prove them equal to its table.

    A scheme hardens the front alone. For a network, a `fault` on an input is timed in both forms.
    """
    with open_request("decompose", design, options, hardens="never") as request:
        settings = request.settings(DecomposeSettings)
        if settings.components is not None:
            return _network(request, settings.components, settings.own_patterns)
        if settings.own_patterns or request.environment.rates.fault:
            raise BadInput("--own-patterns and --fault are for a network; add --components K")
        return _cascade(request)


def _cascade(request: Request) -> Decomposition:
    hardening = replace(request.hardening, front_only=True)
    hardened = harden_design(request.design, hardening, request.environment.inputs)
    table = hardened.claimed.claim.source
    assert isinstance(table, FlowTable)
    parts = cascade.decompose(table)
    netlist = parts.built.netlist
    front = sum(len(bus.nets) for bus in netlist.registers if bus.name == "front")
    return replace(
        _written(request, hardened),
        partitions=[_blocks(table, partition) for partition in parts.partitions],
        feedback_free=parts.front_states == 1,
        front_states=parts.front_states,
        front_flip_flops=front,
        tail_flip_flops=len(netlist.flops) - front,
        washout_cycles=parts.washout,
    )


def _blocks(table: FlowTable, partition: tuple[int, ...]) -> list[list[str]]:
    """A partition gives each state's block. This gives each block's states."""
    blocks: dict[int, list[str]] = {}
    for name, block in zip(table.states, partition, strict=True):
        blocks.setdefault(block, []).append(name)
    return list(blocks.values())


def _written(request: Request, parts: HardenedDesign) -> Decomposition:
    files = write_rtl(parts, request.workspace)
    implementation = Implementation.as_emitted(parts)
    proof = prove_implementation(implementation, request.workspace)
    return Decomposition(
        **parts.identity(request.workspace),
        top=parts.verilog.top,
        verilog=files.verilog,
        blif=files.blif,
        proved=proof.proved,
        proof=proof,
    )


def _network(request: Request, components: int, own_patterns: bool) -> Decomposition:
    if request.hardening.scheme != PLAIN:
        raise BadInput("a network finds faults, and is not hardened as well; drop --scheme")
    table = request.design.table
    if table.tie_off_reset() is not table:
        raise BadInput(
            f"a network cannot copy {table.name}'s reset, which spares some flip-flops or feeds "
            "logic; convert the design to kiss2, and split that"
        )
    split = Split.of(table, components)
    # Building the plain design refuses the hardening options that a network has no use for.
    with one_design():
        plain = harden_design(request.design, request.hardening)
        network = HardenedDesign(plain.design, plain.options, build_network(split, own_patterns))
    latency = None
    if request.environment.rates.fault:
        latency = _latencies(request, split, network.netlist, own_patterns)
    names = [[table.states[state] for state in block] for block in split.blocks]
    return replace(_written(request, network), components=names, latency=latency)


def _latencies(
    request: Request, split: Split, network: Netlist, own_patterns: bool
) -> dict[str, Injection]:
    """The same faults on the whole machine's inputs, and on those of every component."""
    whole = scenario_of(request)
    netlist, names, faults = whole.problem.whole, split.table.inputs.names, whole.faults.stuck
    columns = {netlist.find(fault.net): fault.value for fault in faults}
    if not isinstance(whole.inputs, Bernoulli):
        raise BadInput(
            "a network is timed on independent inputs; give --input-prob or --input-bit, "
            "and no trace or Markov chain"
        )
    if not set(columns) <= set(netlist.inputs):
        raise BadInput(
            f"a network is timed with faults on its inputs; {suggest(faults[0].net, names)}"
        )
    ones = whole.inputs.probabilities(netlist)
    in_each = []
    for component in range(len(split.blocks)):
        in_each += [StuckAt(f"c{component}.{names[n]}", value) for n, value in columns.items()]
    # The test patterns have the working inputs' probabilities.
    inputs = Bernoulli(
        by_name={network.names[net]: ones[net % len(ones)] for net in network.inputs}
    )
    parts = replace(whole, netlist=network, faults=Faults(stuck=tuple(in_each)), inputs=inputs)

    if own_patterns:
        in_parts = network_latency(split, ones, columns)
    else:
        in_parts = fault_latency(parts.problem).lifetime
    return {
        "whole": _measure(request, whole, fault_latency(whole.problem).lifetime),
        "network": _measure(request, parts, in_parts),
    }


def _measure(request: Request, scenario: Scenario, latency: Lifetime) -> Injection:
    sampling, predicted = request.sampling, FromLifetime(latency, "a Markov chain")
    horizon = predicted.horizon()
    sample = simulate(scenario.campaign(sampling.trials, horizon, sampling.seed), sampling, horizon)
    fields = campaign_fields(scenario, sampling, predicted, request.workspace)
    # The two campaigns share the false alarms.
    return compare(fields, sample, predicted, FALSE_ALARM / 2)
