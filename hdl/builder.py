"""Assembling a netlist net by net."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from .netlist import Bus, Flop, Gate, Interface, Kind, Netlist, Role, bit_names
from .table import Columns, FlowTable


class Builder:
    """Takes the inputs, then the registers, then gates that read only nets made before them.

    A name that is taken or `reserved` gets a suffix. An output's gate claims its reserved name
    through `output`.
    """

    def __init__(
        self, name: str, reserved: Iterable[str] = (), interface: Interface = Interface()
    ) -> None:
        self._name = name
        self._interface = interface
        self._names: list[str] = []
        self._taken = set(reserved)
        self._inputs: list[Bus] = []
        self._registers: list[Bus] = []
        self._outputs: list[Bus] = []
        self._extras: list[Bus] = []
        self._flops: dict[int, Flop] = {}
        self._gates: list[Gate] = []
        self._cone = ""
        self._role = Role.LOGIC
        self._purposes: dict[str, str] = {}
        self._counts: dict[str, int] = {}
        self._port_gates: set[int] = set()

    @classmethod
    def like(cls, design: FlowTable | Netlist) -> tuple["Builder", list[int]]:
        """A builder with a design's name, clock, reset and inputs, and those inputs' nets."""
        if isinstance(design, FlowTable):
            inputs, reserved = design.inputs.ports, design.outputs.names
        else:
            inputs = tuple((port.name, port.width) for port in design.input_ports)
            reserved = list(design.output_names)
        fed_through = set(Columns(inputs).names)
        builder = cls(design.name, set(reserved) - fed_through, design.interface)
        return builder, [net for name, width in inputs for net in builder.input(name, width)]

    def input(self, name: str, width: int | None = None) -> tuple[int, ...]:
        """Add an input port, a scalar if it has no width."""
        assert not self._flops and not self._gates
        name = self._free(name, width)
        nets = tuple(self._net(bit) for bit in bit_names(name, width))
        self._inputs.append(Bus(name, nets, width is None))
        return nets

    def register(
        self,
        name: str,
        init: Sequence[int],
        *,
        scalar: bool = False,
        radius: int | None = None,
        resets: bool = True,
    ) -> tuple[int, ...]:
        """Add flip-flops, which hold their values until `load` connects them.

        A redundant register has a `radius`, which is 0 if it only detects.
        """
        assert not self._gates
        width = None if scalar else len(init)
        name = self._free(name, width, "_reg")
        nets = tuple(self._net(bit) for bit in bit_names(name, width))
        self._flops |= {n: Flop(n, value, resets) for n, value in zip(nets, init, strict=True)}
        if nets:
            self._registers.append(Bus(name, nets, scalar, radius or 0, radius is not None))
        return nets

    def load(self, flops: Iterable[int], sources: Iterable[int]) -> None:
        for flop, d in zip(flops, sources, strict=True):
            self._flops[flop] = self._flops[flop]._replace(d=d)

    @contextmanager
    def cone(self, name: str, role: Role = Role.LOGIC, *, purpose: str = "") -> Iterator[None]:
        """Put the gates made inside this block in a cone of their own, and give them this role."""
        if purpose:
            self._purposes[name] = purpose
        outer = self._cone, self._role
        self._cone, self._role = name, role
        try:
            yield
        finally:
            self._cone, self._role = outer

    def gate(self, kind: Kind, fanin: Iterable[int] = (), name: str | None = None) -> int:
        return self.add(Gate(kind, tuple(fanin)), name)

    def add(self, gate: Gate, name: str | None = None) -> int:
        """Add a gate. Inside a cone it joins that cone, and its name starts with the cone's."""
        prefix = f"{self._cone}." if self._cone else ""
        if name is None:
            stem = gate.kind.name.lower()
            count = self._counts.get(prefix + stem, 0)
            self._counts[prefix + stem] = count + 1
            name = f"{stem}{count}"
        if self._cone:
            # This is several times faster than `_replace`.
            gate = Gate(
                gate.kind, gate.fanin, self._cone, gate.cover, gate.ideal, self._role, gate.lut
            )
        self._gates.append(gate)
        return self._net(self._free(prefix + name, None))

    def copy(self, source: Netlist, nets: dict[int, int], wanted: Iterable[int]) -> list[int]:
        """Copy the gates of `source` that compute `wanted` from the nets already in `nets`.

        `nets` maps the source's nets to this builder's, and gains the new ones.
        """
        wanted = list(wanted)
        missing, stack = set(), [net for net in wanted if net not in nets]
        while stack:
            if (net := stack.pop()) not in missing:
                missing.add(net)
                stack += [read for read in source.gate(net).fanin if read not in nets]
        for net in sorted(missing):
            gate = source.gate(net)
            fanin = tuple([nets[read] for read in gate.fanin])
            nets[net] = self.add(gate.reading(fanin), source.names[net])
        return [nets[net] for net in wanted]

    def output(
        self,
        name: str,
        nets: Sequence[int],
        *,
        scalar: bool = False,
        compared: bool = True,
        wired: bool = False,
    ) -> list[int]:
        """Add an output port, and name each bit's gate after it.

        A bit that has no gate to itself gets a buffer, so that the netlist is gate for gate what
        BLIF can hold; if the source has the bit `wired`, that buffer is ideal. A port that is not
        `compared` gets another name if its own is in use. Returns the port's nets.
        """
        width = None if scalar else len(nets)
        if not compared and [self._names[net] for net in nets] != bit_names(name, width):
            name = self._free(name, width)
        # A scalar and a vector of one name have no bit's name in common.
        while not compared and any(name == port.name for port in (*self._inputs, *self._outputs)):
            name = self._free(f"{name}_", width)
        drivers = []
        first_gate = len(self._names) - len(self._gates)
        for bit, net in zip(bit_names(name, width), nets, strict=True):
            driver = net
            if self._names[net] != bit:
                if net < first_gate or net in self._port_gates:
                    driver = self.add(Gate(Kind.BUF, (net,), ideal=wired))
                self._names[driver] = bit
                self._taken.add(bit)
            self._port_gates.add(driver)
            drivers.append(driver)
        (self._outputs if compared else self._extras).append(Bus(name, tuple(drivers), scalar))
        return drivers

    def alarm(self, nets: Sequence[int], name: str = "alarm", *, wired: bool = False) -> None:
        """Add the alarm, an output that is not compared. The proof checks it against the claim."""
        self.output(name, nets, scalar=len(nets) == 1, compared=False, wired=wired)
        self._extras[-1] = self._extras[-1]._replace(alarm=True)

    def outputs_like(
        self, design: FlowTable | Netlist, nets: Sequence[int], *, wired: bool = False
    ) -> None:
        """Add a design's compared output ports, driven by these nets. A netlist's are `wired`."""
        if isinstance(design, FlowTable):
            ports = design.outputs.ports
        else:
            ports = tuple((port.name, port.width) for port in design.output_ports)
            wired = True
        start = 0
        for name, width in ports:
            end = start + (width or 1)
            self.output(name, nets[start:end], scalar=width is None, wired=wired)
            start = end

    def finish(self) -> Netlist:
        assert len(set(self._names)) == len(self._names), "an output's name was not reserved"
        return Netlist(
            self._name,
            tuple(self._names),
            tuple(self._inputs),
            tuple(self._registers),
            tuple(self._outputs),
            tuple(self._flops.values()),
            tuple(self._gates),
            tuple(self._extras),
            self._interface,
            self._purposes,
        )

    def _free(self, name: str, width: int | None, suffix: str = "_") -> str:
        if width is None and name not in self._taken:
            return name
        while not self._taken.isdisjoint(bit_names(name, width)):
            name += suffix
        return name

    def _net(self, name: str) -> int:
        self._taken.add(name)
        self._names.append(name)
        return len(self._names) - 1
