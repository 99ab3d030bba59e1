"""Upsets for a user's own cocotb bench, with the user's own stimulus."""

import math
import random
from collections.abc import Sequence
from typing import Any

from cocotb.triggers import ClockCycles, Timer

from ..hdl.faults import check_probability
from ..hdl.host.errors import BadInput, CheckFailed


class Injector:
    """Flips bits of registers in a running simulation, and checks that each flip landed.

    Give the `reg` objects themselves, not wires that alias them: simulators disagree about those.

    Attributes:
        log: Each upset so far, as the register's name and the bit.
    """

    def __init__(self, clock: Any, registers: Sequence[Any], seed: int = 0) -> None:
        if not registers:
            raise BadInput("the injector needs at least one register")
        self._clock = clock
        self._sites = [(register, bit) for register in registers for bit in range(len(register))]
        self._rng = random.Random(seed)
        self.log: list[tuple[str, int]] = []

    async def flip(self, count: int = 1) -> None:
        """Flip so many different bits, chosen at random, one time step from now."""
        await self._strike(self._rng.sample(range(len(self._sites)), count))

    async def run(self, rate: float) -> None:
        """After each rising clock edge, flip each bit with this probability. Start it as a task."""
        check_probability("the upset rate", rate)
        count, slot = len(self._sites), self._gap(rate) if rate else None
        while slot is not None:
            skipped, slot = divmod(slot, count)
            await ClockCycles(self._clock, skipped + 1)
            struck = []
            while slot < count:
                struck.append(slot)
                slot += 1 + self._gap(rate)
            slot -= count
            await self._strike(struck)

    def _gap(self, rate: float) -> int:
        return int(math.log(1 - self._rng.random()) / math.log1p(-rate)) if rate < 1 else 0

    async def _strike(self, sites: list[int]) -> None:
        # Wait for the registers to load, or the design's own assignment would undo the flip.
        await Timer(1, "step")
        wanted: dict[Any, int] = {}
        for register, bit in (self._sites[site] for site in sites):
            if not register.value.is_resolvable:
                raise CheckFailed(
                    f"{register._name} is unknown, so it cannot be flipped; reset it first"
                )
            wanted[register] = wanted.get(register, int(register.value)) ^ 1 << bit
            self.log.append((register._name, bit))
        for register, value in wanted.items():
            register.value = value
        await Timer(1, "step")
        for register, value in wanted.items():
            if int(register.value) != value:
                raise CheckFailed(
                    f"the upset in {register._name} did not land; give the reg itself"
                )
