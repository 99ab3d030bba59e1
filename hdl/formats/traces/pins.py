"""The pins of a design that a trace must have, and the variables of a file that carry them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...host.errors import BadInput, suggest
from ...netlist import Bus, Netlist
from .dump import Dump, Variable, split_range


class Port(NamedTuple):
    """`bits` has our names for its bits from left to right, and `indices` the source's numbers."""

    name: str
    bits: tuple[str, ...]
    indices: range


class Source(NamedTuple):
    """The variable that has a bit, and the bit's place in it from the left."""

    variable: Variable
    place: int


@dataclass(frozen=True)
class Pins:
    """What is read of a design. All but `ports` and `inner` are names of bits.

    Attributes:
        clock: Its edge, `falling` or rising, ends each cycle.
        inputs: All but the clocks and the reset.
        clocks: The other clock inputs.
        inner: Names that are declared inside the top module, by which its scope is known.
    """

    module: str
    ports: tuple[Port, ...]
    clock: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...] = ()
    clocks: tuple[str, ...] = ()
    falling: bool = False
    reset: str | None = None
    reset_low: bool = False
    reset_async: bool = False
    inner: frozenset[str] = frozenset()

    @classmethod
    def of(cls, netlist: Netlist, clock: str | None = None, clocks: Iterable[str] = ()) -> "Pins":
        interface, surroundings = netlist.interface, netlist.surroundings
        cut = surroundings.cut_ports

        def ports_of(buses: Iterable[Bus]) -> list[Port]:
            return [
                Port(bus.name, tuple(bus.bit_names()), interface.range_of(bus).indices)
                for bus in buses
                if bus.name not in cut
            ]

        inputs = ports_of(bus for bus in netlist.input_ports if bus != netlist.reset_port)
        outputs = ports_of(netlist.output_ports)
        input_bits = [bit for port in inputs for bit in port.bits]
        clock = clock or interface.clock
        all_clocks = {clock, *clocks}
        clears = {domain.clear for domain in surroundings.domains.values()}
        controls = [
            Port(name, (name,), range(1))
            for name in (clock, interface.reset)
            if name and name not in input_bits
        ]
        return cls(
            netlist.name,
            (*controls, *inputs, *outputs),
            clock,
            inputs=tuple(bit for bit in input_bits if bit not in all_clocks),
            outputs=tuple(bit for port in outputs for bit in port.bits),
            clocks=tuple(bit for bit in input_bits if bit in all_clocks and bit != clock),
            # With several clocks, a cycle runs from one rising edge to the next.
            falling=interface.falling_edge and surroundings.plain,
            reset=interface.reset,
            reset_low=interface.reset_low,
            reset_async=interface.reset_async or (interface.reset or "") in clears,
            inner=frozenset(bus.name.partition(".")[0] for bus in netlist.registers),
        )

    @property
    def needed(self) -> set[str]:
        """The bits without which a waveform is no use."""
        return {self.clock, *self.clocks, *self.inputs}


class Names:
    """Variables by name. Letter case counts only where it tells two apart, as VHDL has none."""

    def __init__(self, variables: Iterable[Variable], ports: Iterable[Port]) -> None:
        self.exact: dict[str, list[Variable]] = {}
        self._folded: dict[str, list[Variable]] = {}
        taken = {port.name for port in ports}
        for variable in variables:
            self.exact.setdefault(variable.name, []).append(variable)
            if variable.name not in taken:
                self._folded.setdefault(variable.name.casefold(), []).append(variable)

    def __getitem__(self, name: str) -> list[Variable]:
        return self.exact.get(name) or self._folded.get(name.casefold(), [])

    def sources(self, port: Port) -> list[Source] | None:
        """A vector is connected from left to right, and separate bits by their indices."""
        name, indices = port.name, port.indices
        for variable in self[name]:
            if variable.width == len(port.bits):
                return [Source(variable, place) for place in range(variable.width)]
        if len(port.bits) == 1:
            # A netlist may have a scalar port called `x[3]`.
            name, own = split_range(name)
            if own is None:
                return None
            indices = own
        by_index = {
            index: Source(variable, place)
            for variable in self[name]
            for place, index in enumerate(variable.indices or ())
        }
        if name != port.name:
            for variable in self[name]:
                if variable.indices is None and 0 <= indices[0] < variable.width:
                    return [Source(variable, variable.width - 1 - indices[0])]
        elif len(by_index) != len(indices):
            return None
        return [by_index[i] for i in indices] if by_index.keys() >= set(indices) else None

    def all_sources(self, ports: Iterable[Port]) -> dict[str, Source]:
        found: dict[str, Source] = {}
        for port in ports:
            if sources := self.sources(port):
                found = dict(zip(port.bits, sources, strict=True)) | found
        return found

    def lack(self, port: Port) -> str:
        """Why a port has no sources, with a remedy."""
        if self[port.name]:
            return f"{port.name} is not {len(port.bits)} bits wide; give this design's trace"
        return f"the trace has no signal {port.name}; {suggest(port.name, self.exact)}"


def connect(dump: Dump, pins: Pins, scope: str | None) -> tuple[str, dict[str, Source]]:
    """The design's scope in a waveform, and the source of each bit that the file has."""
    scopes: dict[str, list[Variable]] = {}
    for variable in dump.variables:
        scopes.setdefault(variable.scope, []).append(variable)
    scope = _named_scope(dump, scopes, scope) if scope else _best_scope(dump, pins, scopes)
    if scope is None:
        scope, names = "", Names(_nearest_the_top(scopes), pins.ports)
    else:
        names = Names(scopes[scope], pins.ports)

    found = names.all_sources(pins.ports)
    for port in pins.ports:
        if port.bits[0] not in found:
            if names[port.name] or not pins.needed.isdisjoint(port.bits):
                raise BadInput.at(dump.path, None, names.lack(port))
        elif port.indices[0] < port.indices[-1] and dump.is_reversed(found[port.bits[0]].variable):
            found |= dict(zip(port.bits, [found[bit] for bit in reversed(port.bits)], strict=True))
    return scope, found


def _named_scope(dump: Dump, scopes: Iterable[str], wanted: str) -> str:
    """The scope with this path, or with a path that ends so."""
    ending = "." + wanted.replace("/", ".").strip(".").casefold()
    matches = [scope for scope in scopes if f".{scope}".casefold().endswith(ending)]
    exact = [scope for scope in matches if f".{scope}".casefold() == ending]
    matches = [wanted] if wanted in matches else exact or matches
    if len(matches) > 1:
        raise _ambiguous(dump, f"--scope {wanted} could be", matches)
    if not matches:
        message = f"the trace has no signals in a scope {wanted}; {suggest(wanted, scopes)}"
        raise BadInput.at(dump.path, None, message)
    return matches[0]


def _best_scope(dump: Dump, pins: Pins, scopes: Mapping[str, list[Variable]]) -> str | None:
    """Of the scopes with every input, the one with the most ports, and then with the most of the
    design's registers and instances. A bench often has the ports' names too, but not those."""
    children: dict[str, set[str]] = {}
    for scope in scopes:
        parent, _, child = scope.rpartition(".")
        children.setdefault(parent, set()).add(child)

    needed, scores, signals = pins.needed, {}, {}
    for scope, variables in scopes.items():
        names = Names(variables, pins.ports)
        found = names.all_sources(pins.ports)
        if found.keys() >= needed:
            inner = sum(bool(names[name]) or name in children.get(scope, ()) for name in pins.inner)
            is_named_so = scope.rpartition(".")[2].casefold() == pins.module.casefold()
            # The root is a bench, unless it has the design's name.
            scores[scope] = (len(found), inner, is_named_so, "." in scope)
            signals[scope] = {bit: (own.variable.code, own.place) for bit, own in found.items()}
    if not scores:
        return None
    best = sorted((scope for scope in scores if scores[scope] == max(scores.values())), key=len)
    rivals = [
        scope
        for scope in best[1:]
        if not scope.startswith(f"{best[0]}.") and signals[scope] != signals[best[0]]
    ]
    inside = [scope for scope in best[1:] if scope.startswith(f"{best[0]}.")]
    if rivals or any(not scope.startswith(f"{inside[0]}.") for scope in inside[1:]):
        raise _ambiguous(dump, f"{pins.module} could be", best)
    return best[0]


def _nearest_the_top(scopes: Mapping[str, list[Variable]]) -> list[Variable]:
    """For a file in which no one scope has every input."""
    home: dict[str, str] = {}
    for scope in sorted(scopes, key=lambda scope: scope.count(".")):
        for variable in scopes[scope]:
            home.setdefault(variable.name, scope)
    return [own for scope in scopes for own in scopes[scope] if home[own.name] == scope]


def _ambiguous(dump: Dump, subject: str, scopes: Sequence[str]) -> BadInput:
    listed = " or ".join(scopes[:6])
    return BadInput.at(dump.path, None, f"{subject} {listed}; choose one with --scope")
