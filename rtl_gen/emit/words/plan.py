"""What is to be written: the source's hierarchy, and what a scheme made of its netlist."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from ....hdl.clock_tree import domain_of
from ....hdl.crossings import Crossing, find_crossings
from ....hdl.elaborate.original import Elaboration
from ....hdl.memory_protection import MemoryProtection
from ....hdl.netlist import Netlist
from ....hdl.passes import fixed_flops
from ....hdl.surroundings import Box, Domain
from ....hdl.word_design import Instance
from ...claim import ClaimedNetlist
from ...options import Hardening
from ..identifiers import plain
from .registers import Register, Treatment, bits_text


@dataclass(frozen=True)
class Plan:
    """Flip-flops go by their names in the source's netlist.

    Attributes:
        scheme: Hardens any netlist as it did the source's.
        memories: How each is protected, by its name.
        protect: Whether to add the attributes that keep redundancy through synthesis.
    """

    elaboration: Elaboration
    claimed: ClaimedNetlist
    options: Hardening
    scheme: Callable[[ClaimedNetlist, Hardening], ClaimedNetlist]
    memories: Mapping[str, MemoryProtection]
    protect: bool = True

    @property
    def top(self) -> Instance:
        assert self.elaboration.top is not None
        return self.elaboration.top

    @property
    def source(self) -> Netlist:
        source = self.claimed.claim.source
        assert isinstance(source, Netlist)
        return source

    @property
    def copies(self) -> int:
        return 2 * self.options.t + 1

    @cached_property
    def boxes(self) -> Mapping[str, Box]:
        return {box.name: box for box in self.source.surroundings.boxes if box.type != "$_TBUF_"}

    @cached_property
    def _nets(self) -> dict[str, int]:
        return {self.source.names[q]: q for q in self.source.flop_nets}

    def domain(self, flop: str) -> Domain:
        return domain_of(self.source, self._nets[flop])

    def first_value(self, flops: Sequence[str]) -> str:
        return bits_text([self.source.flop(self._nets[name]).init for name in flops])

    def held_by(self, index: int) -> tuple[str, ...]:
        """The source's flip-flops whose parity one of the hardened netlist's holds."""
        source = self.source
        sources = self.claimed.claim.holds[index].sources
        return tuple(source.names[source.flop_nets[number]] for number in sources)

    @cached_property
    def _all_treatments(self) -> dict[str, Treatment]:
        netlist, claim = self.claimed
        treatments = dict.fromkeys(self._nets, Treatment.SINGLE)
        for index in range(len(netlist.flops)):
            if not claim.budget or index in claim.excluded:
                continue
            treatment = Treatment.UNVOTED if index in claim.unvoted else Treatment.VOTED
            for name in self.held_by(index):
                treatments[name] = Treatment.CODED if claim.legal else treatment
        return treatments

    @cached_property
    def constants(self) -> dict[str, int]:
        """Voted flip-flops that never change, which are written as constants.

        Synthesis cannot find them behind a voter. An alarm is claimed to watch them, so they stay.
        """
        if self.claimed.netlist.alarm_nets:
            return {}
        voted = {
            q
            for name, q in self._nets.items()
            if self._all_treatments[name] is Treatment.VOTED
            and self.derived.keys().isdisjoint(self.domain(name))
        }
        fixed = fixed_flops(self.source, voted - self._stages)
        return {self.source.names[q]: self.source.flop(q).init for q in fixed}

    @cached_property
    def treatments(self) -> dict[str, Treatment]:
        """Of all but the `constants`."""
        return {n: t for n, t in self._all_treatments.items() if n not in self.constants}

    @cached_property
    def _crossings(self) -> list[Crossing]:
        return [crossing for crossing in find_crossings(self.source) if crossing.is_synchronised]

    @cached_property
    def _stages(self) -> set[int]:
        return {q for crossing in self._crossings for q in crossing.stages}

    @cached_property
    def later_stages(self) -> set[str]:
        """The stages of synchronisers that load an unvoted one."""
        names = self.source.names
        return {
            names[later]
            for crossing in self._crossings
            for stage, later in pairwise(crossing.stages)
            if self._all_treatments[names[stage]] is Treatment.UNVOTED
        }

    @cached_property
    def derived(self) -> dict[str, str]:
        """A plain word for each clock and reset that the logic makes, by its name in a domain."""
        surroundings = self.source.surroundings
        kinds = dict.fromkeys(surroundings.derived_clocks, "clock")
        kinds |= {reset.input: "reset" for reset in surroundings.derived_resets}
        return {
            name: f"{plain(name.partition('$')[0] or 'derived')}_{kind}"
            for name, kind in kinds.items()
        }

    def has_stage(self, register: Register) -> bool:
        """Whether any of its flip-flops is a stage of a synchroniser."""
        return any(self._nets[name] in self._stages for name in register.flops)

    def attributes(self, register: Register) -> dict[str, str]:
        """Its own, and ASYNC_REG if it is all stages of synchronisers."""
        attributes = dict(register.attributes)
        is_marked = any(name.lower() == "async_reg" for name in attributes)
        if not is_marked and all(self._nets[name] in self._stages for name in register.flops):
            attributes["ASYNC_REG"] = '"TRUE"'
        return attributes
