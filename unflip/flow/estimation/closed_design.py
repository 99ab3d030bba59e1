"""A design that is not plain, closed into one netlist, and what that takes for granted."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import count

from ...cocotb_tests.array_campaign import drawn_inputs
from ...config import units
from ...config.settings import Environment
from ...hdl.array_circuit import Unmodelled, with_arrays
from ...hdl.arrays import ArrayCircuit
from ...hdl.clock_gaps import longest_gap
from ...hdl.clock_tree import ClockTree, domain_of
from ...hdl.clocking import clock_inputs
from ...hdl.fault_sets import Masking
from ...hdl.faults import Faults, real_flops
from ...hdl.host.errors import BadInput, suggest
from ...hdl.input_models import Bernoulli, Inputs
from ...hdl.netlist import Kind, Netlist
from ...hdl.one_clock import OneClock, on_one_clock
from ...hdl.passes import tie_off_reset
from ...hdl.power_up import hold_reset
from ...hdl.surroundings import Domain
from ...results.formatting import listing, number
from ...rtl_gen.formal.domain_check import domains_of
from ...rtl_gen.formal.reloading import mean_hold
from ..implementation.implement import Implementation
from ..implementation.physical import memory_logic
from ..models import inputs_of
from .clock_boxes import giving_boxes, steered_clocks
from .resets import acts_only_at_start, check_reset_races, idle_resets

# A clock's period is the simplest fraction of cycles that is this close to the one given.
_PERIOD_ERROR = 1e-3
# Errors in two successive values make 2^(t+1) - 1 times as many sets as those in one. A span that
# is so many times as long makes 3^t times as many, which is no fewer.
_GLITCH_SPAN = 3


@dataclass(frozen=True)
class ClosedDesign:
    """`model` is the implementation on one clock.

    Attributes:
        periods: Each clock input's, in cycles.
        guessed: The clocks that were given no frequency of their own.
        resets: The inputs that are held idle, each with the level at which it acts.
        events: Those of them that nothing shows to be resets, and that may act in a run.
        inputs: How the model's inputs are drawn.
        gates_err: Whether the faults are more than upsets.
        has_workload: Then `inputs` say nothing of what the design is given.
    """

    implementation: Implementation
    model: OneClock
    domains: dict[int, Domain]
    periods: dict[str, Fraction]
    guessed: list[str]
    resets: dict[str, int]
    events: list[str]
    inputs: Inputs
    gates_err: bool
    has_workload: bool

    @classmethod
    def of(
        cls, implementation: Implementation, environment: Environment, faults: Faults
    ) -> "ClosedDesign":
        netlist, source = implementation.netlist, implementation.claimed.claim.source
        assert isinstance(source, Netlist)
        given = environment.inputs.input_bit
        clocks = clock_inputs(source, environment.domain_clock, given)
        for name in (name for name in clocks if name in given):
            raise BadInput(
                f"{name} is a clock, so drop --input-bit {name}; if it is slow, give its frequency "
                f"with --domain-clock {name}=HZ"
            )
        periods = periods_of(source, clocks, environment)
        check_reset_races(source)
        resets = idle_resets(source, clocks, given)
        further = [name for name in resets if name != source.interface.reset]
        events = [name for name in further if name not in given and not acts_only_at_start(name)]
        for name in further:
            if name in given and given[name] != 1 - resets[name]:
                raise BadInput(
                    f"{name} forces flip-flops without the clock, so it can only be held idle; "
                    f"give --input-bit {name}={1 - resets[name]}, or drop it"
                )
        domains = domains_of(implementation.claimed)
        guessed = [name for name in clocks if name not in environment.domain_clock]
        model = on_one_clock(netlist, domains, periods, resets)
        gates_err = bool(
            faults.gate_rates(netlist) or faults.diodes or faults.stuck or faults.intermittent
        )
        drawn = {name: one for name, one in given.items() if name not in further}
        inputs = inputs_of(replace(environment.inputs, input_bit=drawn), model.netlist)
        return cls(
            implementation,
            model,
            domains,
            periods,
            guessed,
            resets,
            events,
            inputs,
            gates_err,
            environment.workload.given,
        )

    @cached_property
    def started(self) -> Netlist:
        """The netlist as the resets leave it."""
        return self._after_reset(self.model.netlist)

    @cached_property
    def source_started(self) -> Netlist:
        """The same for the source's netlist."""
        source = self._source
        domains = {q: domain_of(source, q) for q in source.flop_nets}
        return self._after_reset(on_one_clock(source, domains, self.periods, self.resets).netlist)

    @property
    def _source(self) -> Netlist:
        source = self.implementation.claimed.claim.source
        assert isinstance(source, Netlist)
        return source

    def _after_reset(self, netlist: Netlist) -> Netlist:
        return hold_reset(netlist, self.inputs) if self.resets else netlist

    @cached_property
    def boxes(self) -> list[str]:
        """The memories and black boxes that the logic reads or drives, but for clocks and resets.

        With any of them, the model is not the real design.
        """
        netlist = self.model.netlist
        live = netlist.influence(netlist.outputs)
        read = {netlist.names[net] for net in netlist.inputs if net in live} - self.resets.keys()
        driven, flops = set(), set(real_flops(netlist))
        for port in netlist.output_ports:
            if port.name in self.model.pins:
                cone = netlist.influence(port.nets, through_flops=False)
                if self.gates_err or not cone.isdisjoint(flops):
                    driven.add(self.model.pins[port.name])
        bits_of = {bus.name: bus.bit_names() for bus in self.implementation.netlist.input_ports}
        boxes = []
        for box in self.implementation.netlist.surroundings.boxes:
            is_read = any(not read.isdisjoint(bits_of.get(port.name, ())) for port in box.ports)
            if box.kind != "tri-state buffer" and (box.memory or is_read or box.name in driven):
                boxes.append(box.name)
        return boxes

    @cached_property
    def steered(self) -> list[str]:
        """The clocks that a box or a pad may stop, and that the user has given no frequency."""
        return steered_clocks(self._source, self.guessed, self.periods.keys() - set(self.guessed))

    @property
    def is_real(self) -> bool:
        """Whether the model does just what the real design does."""
        return not (self.boxes or self.glitching or self.steered or self.events)

    @cached_property
    def source_circuit(self) -> ArrayCircuit:
        """The source with its memories in place. Raises `Unmodelled` if that cannot be had."""
        source = self._source
        domains = {q: domain_of(source, q) for q in source.flop_nets}
        started, given = self.source_started, memory_data(source)
        return with_arrays(source, domains, self.periods, self.resets, started, given)

    def write_period(self, name: str) -> Fraction:
        """In cycles, that of the slowest clock input that writes or scrubs a memory."""
        box = next(box for box in self._source.surroundings.memories if box.name == name)
        edges = self.implementation.hardened.memories[name].write_edges
        tree = ClockTree(self._source)
        clocks = [tree.clock_on(box, edge.pin) for edge in edges if edge and edge.pin.places]
        return max((self.periods.get(clock, Fraction(1)) for clock in clocks), default=Fraction(1))

    @cached_property
    def gates_in_memories(self) -> Counter[Kind]:
        """Those round the arrays, which the model lacks, for each time in a cycle that they act."""
        times = max(map(len, self.model.copies.values()), default=1)
        kinds = Counter[Kind]()
        for netlist in memory_logic(self.implementation):
            kinds.update([gate.kind for gate in netlist.gates if gate.is_site] * times)
        return kinds

    @property
    def may_be_bare(self) -> list[str]:
        """The memories to which synthesis may add flip-flops that nothing protects or counts."""
        return [
            name
            for name, own in self.implementation.hardened.memories.items()
            if (own.may_be_stacked or (own.scheme == "secded" and not own.bypassed))
            and name not in self.implementation.uncovered
        ]

    def mean_hold(self, name: str, port: int) -> float | None:
        """A bound on the mean cycles between a read port's loads, if one can be proved."""
        if (name, port) not in self._holds:
            self._holds[name, port] = self._prove_hold(name, port)
        return self._holds[name, port]

    @cached_property
    def _holds(self) -> dict[tuple[str, int], float | None]:
        return {}

    def _prove_hold(self, name: str, port: int) -> float | None:
        if not isinstance(self.inputs, Bernoulli) or self.events or self.has_workload:
            return None
        try:
            circuit = self.source_circuit
        except Unmodelled:
            return None
        # What a black box or a pad gives is drawn at random only for want of anything better.
        surroundings, netlist = self._source.surroundings, circuit.netlist
        not_ports = {*surroundings.cut_ports, *surroundings.pads}
        ports = [bus for bus in self._source.input_ports if bus.name not in not_ports]
        real = {bit for bus in ports for bit in bus.bit_names()}
        ones = enumerate(self.inputs.probabilities(drawn_inputs(circuit)))
        drawn = {net: one for net, one in ones if netlist.names[net] in real}
        return mean_hold(netlist, circuit.memories[name].reads[port].enables[0], drawn)

    @cached_property
    def masking(self) -> Masking:
        """What is proved, in the model's nets and cycles. Nothing is taken to be masked in a
        register that may wait for its next clock edge without end."""
        proved, netlist = self.implementation.masking, self.implementation.netlist
        if not proved.budget:
            return proved
        gaps: dict[str, int | None] = {c: math.ceil(period) for c, period in self.periods.items()}
        steered, roots = self.steered, ClockTree(self._source).roots
        gaps |= dict.fromkeys(steered)
        for clock in netlist.surroundings.derived_clocks:
            gaps[clock] = longest_gap(tie_off_reset(self.started), f"{clock}$tick")
            if self.events or not roots[clock].isdisjoint(steered):
                gaps[clock] = None

        register_of, spans, gates = {}, {}, set[str]()
        for q, domain in self.domains.items():
            name, gap = netlist.names[q], gaps[domain.clock]
            if name in proved.register_of and gap is not None:
                register_of[name] = proved.register_of[name]
                # A derived clock may rise on either side of the instant at which upsets arrive.
                spans[name] = gap + (name in self.model.late and domain.clock not in self.periods)
        for name in proved.gates:
            copies = self.model.copies.get(name, (name,))
            gates.update(copies)
            spans |= dict.fromkeys(copies, proved.spans.get(name, 1))
        return Masking(
            proved.budget,
            register_of,
            frozenset(gates),
            {name: last for name, last in proved.ends_in.items() if last in register_of},
            {name: span for name, span in spans.items() if span > 1},
        )

    @cached_property
    def glitching(self) -> set[str]:
        """The flip-flops of each synchroniser whose voted last stage makes a clock or a reset.

        One copy can go wrong at the very edge at which another comes right. Whether the voter then
        glitches depends on delays, which the model does not have.
        """
        netlist = self.implementation.netlist
        made = netlist.surroundings.derived_outputs
        if not made or not self.implementation.claimed.claim.unvoted:
            return set()
        nets = [net for bus in netlist.output_ports if bus.name in made for net in bus.nets]
        behind = {netlist.names[net] for net in netlist.influence(nets, through_flops=False)}
        return {name for pair in self.masking.ends_in.items() if pair[1] in behind for name in pair}

    @cached_property
    def masking_with_glitches(self) -> Masking:
        spans = {name: _GLITCH_SPAN * self.masking.spans.get(name, 1) for name in self.glitching}
        return replace(self.masking, spans={**self.masking.spans, **spans})

    def in_model(self, faults: Faults) -> Faults:
        """The same faults, on every net that stands for the one that they name."""
        netlist, copies = self.implementation.netlist, self.model.copies

        def nets_of(name: str) -> tuple[str, ...]:
            own = netlist.names[netlist.find(name)] if netlist.has_net(name) else name
            return copies.get(own, (name,))

        for item in faults.intermittent:
            if nets_of(item.fault.net) != (item.fault.net,):
                raise BadInput(
                    f"{item.fault.net} changes more than once in a cycle, so it cannot have an "
                    "intermittent fault; give a part of the design with --top"
                )
        if self.model.late and any(up != down for up, down in faults.flop_rates(netlist)):
            raise BadInput(
                f"{netlist.name} has flip-flops on falling edges, whose upset rate cannot depend "
                "on their values; give the higher rate as --upset-rate"
            )
        rates = dict(faults.site_rates)
        for site, rate in faults.site_rates.items():
            if netlist.has_net(site) and netlist.find(site) in netlist.gate_nets:
                rates |= dict.fromkeys(nets_of(site), rate)
        stuck = [replace(fault, net=name) for fault in faults.stuck for name in nets_of(fault.net)]
        return replace(faults, site_rates=rates, stuck=tuple(stuck))

    @property
    def timing(self) -> str | None:
        """How the clocks run, if there are several."""
        if len(self.periods) < 2:
            return None
        parts = [f"{number(float(period))} for {name}" for name, period in self.periods.items()]
        return f"clock periods, in cycles, of {', '.join(parts)}"

    @property
    def left_out(self) -> list[str]:
        """What no figure for this design covers, beyond what none for any design does."""
        surroundings = self.implementation.netlist.surroundings
        parts = []
        if boxes := [box.name for box in surroundings.boxes if box.kind == "black box"]:
            parts.append(f"all faults inside black boxes ({listing(boxes, 4)})")
        buffers = [box.name for box in surroundings.boxes if box.kind == "tri-state buffer"]
        if pads := dict.fromkeys(name.partition("[")[0] for name in (*surroundings.pads, *buffers)):
            parts.append(f"faults in pads ({listing(list(pads), 4)})")
        if open_to := self.may_be_bare:
            parts.append(f"any flip-flops that synthesis adds to the RAM of {listing(open_to, 4)}")
        if surroundings.derived_clocks or surroundings.derived_resets:
            parts.append("glitches in the logic that makes clocks and resets")
        return parts

    def warnings(self, *, of_memories: bool) -> list[str]:
        """Without `of_memories`, none says that a memory's data are drawn at random."""
        warnings = []
        if len(self.guessed) > 1:
            warnings.append(
                f"the clocks {listing(self.guessed)} are taken to run at one frequency; upsets "
                "pile up for longer on a slower one, so give each with --domain-clock NAME=HZ"
            )
        elif self.guessed and self.guessed[0] in giving_boxes(self._source):
            warnings.append(
                f"cycles and --clock are those of {self.guessed[0]}, and not of what its box is "
                f"fed; give its own frequency with --domain-clock {self.guessed[0]}=HZ"
            )
        if self.steered:
            warnings.append(
                f"a box or a pad may stop {listing(self.steered)}; a prediction's bounds count "
                "this, but in what is solved or simulated it runs on; if it does, give its "
                "frequency with --domain-clock NAME=HZ"
            )
        for name in self.events:
            warnings.append(
                f"{name} forces flip-flops without the clock, and may be no reset; a prediction's "
                "bounds count this, but in what is solved or simulated it is idle; if it is, give "
                f"--input-bit {name}={1 - self.resets[name]}"
            )
        memories = self.implementation.hardened.memories
        if boxes := [name for name in self.boxes if of_memories or name not in memories]:
            warnings.append(
                f"in the model of the logic, the data from {listing(boxes)} is random, and a wrong "
                "value sent there counts as a failure. So that model describes the logic alone, "
                "and not the real design"
            )
        if self.glitching:
            warnings.append(
                "two upsets in a synchroniser can make its voter glitch, and that drives a clock "
                "or a reset; a prediction's bounds count this, but what is solved or simulated is "
                "the logic alone, with no delays"
            )
        return warnings


def memory_data(netlist: Netlist) -> list[str]:
    """The input bits by which memories give the logic their data."""
    pins = {port.name for box in netlist.surroundings.memories for port in box.ports}
    return [bit for bus in netlist.input_ports if bus.name in pins for bit in bus.bit_names()]


def periods_of(source: Netlist, clocks: list[str], environment: Environment) -> dict[str, Fraction]:
    """In cycles of the fastest. A clock that is not named runs at `--clock`."""
    given = environment.domain_clock
    for name in given.keys() - set(clocks):
        remedy = suggest(name, clocks)
        raise BadInput(f"{source.name} has no input or black box's pin {name} as a clock; {remedy}")
    fastest = environment.hertz
    if not given or fastest is None:
        return dict.fromkeys(clocks, Fraction(1))
    periods = {}
    for name in clocks:
        frequency = given.get(name, environment.clock)
        if frequency is None:
            raise BadInput(
                f"the clock {name} has no frequency; add --domain-clock {name}=HZ, or --clock for "
                "all that are not named"
            )
        periods[name] = _simplest(fastest / units.hertz(frequency))
    if 1 not in periods.values():
        raise BadInput("--clock is faster than every clock that --domain-clock names; drop it")
    return periods


def _simplest(period: float) -> Fraction:
    fractions = (Fraction(round(period * step), step) for step in count(1))
    return next(own for own in fractions if abs(own / period - 1) <= _PERIOD_ERROR)
