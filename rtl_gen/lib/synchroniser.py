"""The triplicated synchroniser."""

from typing import Any

from amaranth.hdl import Module
from amaranth.lib import cdc, wiring

from ...hdl.host.errors import BadInput
from .kept import through_barrier
from .voter import Voter, check_copies


class Synchroniser(wiring.Component):
    """Brings `i` into a clock domain through several chains of flip-flops, and votes on them.

    Latency: `stages` cycles, or one more if `i` changes near a clock edge. The chains may then
    catch the change a cycle apart, so hold each value for two cycles and the setup time: with one
    chain upset, the other two must overlap. Bits cross one by one, so a bus must be Gray-coded.

    Args:
        width: The bits of `i` and `o`.
        domain: The clock domain of `o`. Its reset is ignored.
        stages: The flip-flops in each chain.
        copies: The number of chains, which is odd. Fewer than half of them may be wrong.
        init: The value of `o` at power-up.
    """

    def __init__(
        self,
        width: int = 1,
        *,
        domain: str = "sync",
        stages: int = 2,
        copies: int = 3,
        init: int = 0,
    ) -> None:
        check_copies(copies)
        if stages < 2:
            raise BadInput(f"{stages} stages leave no time to settle; give 2 or more")
        self._domain, self._stages, self._copies, self._init = domain, stages, copies, init
        super().__init__({"i": wiring.In(width, init=init), "o": wiring.Out(width, init=init)})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.voter = voter = Voter(len(self.i), self._copies)
        for copy, end in enumerate(voter.i):
            start = through_barrier(m, f"chain{copy}", self.i)
            # Amaranth's own chain gets each vendor's timing constraints.
            m.submodules[f"chain{copy}"] = cdc.FFSynchronizer(
                start, end, o_domain=self._domain, init=self._init, stages=self._stages
            )
        m.d.comb += self.o.eq(voter.o)
        return m
