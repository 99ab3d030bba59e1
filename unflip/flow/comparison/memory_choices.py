"""The ways to protect a design's memories that are worth building, found from the bounds alone."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from ...analysis.floor import CertainBounds
from ...analysis.memory_upsets import MemoryUpsets, Sweep
from ...config.settings import Environment
from ...hdl.host.errors import BadInput
from ...hdl.memory_protection import MemoryProtection
from ...rtl_gen.options import Hardening
from ...rtl_gen.schemes.memories import MEMORY_SCHEMES
from ..estimation.episodes import bounds_of
from ..estimation.goals import Goals
from ..estimation.lifetime_estimate import FromProof
from ..estimation.scenario import Scenario
from ..hardening.harden import harden_design
from ..implementation.implement import Implementation
from ..reading.design import LoadedDesign

_SCRUBBING = ("memory_scrub", "memory_scrub_port")
# A second write port fits no block RAM, so spare ports are tried only on a memory this small.
_MOST_BITS_IN_FLOPS = 1024
# With no requirement, a slower scrubber must keep this share of the mean that the fastest gives.
_KEPT_SHARE = 0.9
# The fastest scrubber takes two cycles for a word, and the slowest that is tried 2^40.
_FASTEST, _MOST_DOUBLINGS = 2, 39


@dataclass(frozen=True)
class MemoryChoices:
    """For a design whose logic has this `hardening`. `given` are the user's options."""

    design: LoadedDesign
    hardening: Hardening
    given: Mapping[str, Any]
    environment: Environment
    goals: Goals

    def find(self) -> tuple[dict[str, dict[str, Any]], dict[str, str]]:
        """The options of each choice, by its name; and why any others are not worth building."""
        choices, skipped = {}, {}
        scrubbing = {}
        if "memory_scrub" in self.given:
            scrubbing = {name: self.given[name] for name in _SCRUBBING if name in self.given}
        lists = [[scheme] for scheme in MEMORY_SCHEMES if scheme != "none" or not scrubbing]
        for schemes in [self.given["memory_scheme"]] if "memory_scheme" in self.given else lists:
            name = f"memories under {' and '.join(schemes)}"
            options = {"memory_scheme": list(schemes), **scrubbing}
            try:
                memories = self._hardened(options)
                if "memory_scheme" not in self.given:
                    _refuse_bare_flops(memories.values())
                if memories != self._hardened({}):
                    choices[name] = options
                if scrubbing or not self._protected(options):
                    continue
                name = f"{name}, scrubbed"
                scrubbed = self._scrubbed(options)
                scrubs = (own.scrub for own in self._hardened(scrubbed).values())
                periods = sorted({scrub.period for scrub in scrubs if scrub})
                cycles = " or ".join(f"{period:,}" for period in periods)
                choices[f"{name} every {cycles} cycles"] = scrubbed
            except BadInput as error:
                skipped[name] = str(error)
        return choices, skipped

    def _with(self, options: dict[str, Any]) -> Hardening:
        tuples: dict[str, Any] = {n: tuple(v) for n, v in options.items() if isinstance(v, list)}
        return replace(self.hardening, **(options | tuples))

    def _hardened(self, options: dict[str, Any]) -> dict[str, MemoryProtection]:
        return harden_design(self.design, self._with(options), self.environment.inputs).memories

    def _protected(self, options: dict[str, Any]) -> list[MemoryProtection]:
        return [own for own in self._hardened(options).values() if own.scheme != "none"]

    def _scrubbed(self, options: dict[str, Any]) -> dict[str, Any]:
        """With a scrubber on each memory where one earns credit, as slow as will do."""
        asked = self.given.get("memory_scrub_port")
        for port in [asked] if asked else ["idle", "spare"]:
            with_port = options | ({"memory_scrub_port": port} if port != "idle" else {})
            memories = [own for own in self._protected(options) if self._suits(own, with_port)]
            if memories:
                break
        else:
            raise BadInput(
                "no scrubber would earn credit: the design may starve it or stop its clock, and "
                "ports of its own would fit no block RAM"
            )

        def at(doublings: int) -> dict[str, Any]:
            return with_port | _periods(memories, doublings)

        hardened = harden_design(self.design, self._with(at(0)), self.environment.inputs)
        fastest = bounds_of(Scenario.of(Implementation.as_emitted(hardened), self.environment))
        return at(self._doublings(fastest))

    def _suits(self, memory: MemoryProtection, options: dict[str, Any]) -> bool:
        """Whether a scrubber on this memory alone has a guarantee, and can be built."""
        try:
            scrub = self._hardened(options | _periods([memory], 0))[memory.name].scrub
        except BadInput:
            return False
        assert scrub is not None
        adds_a_writer = scrub.write_port is None and bool(memory.memory.writes)
        is_small = memory.stored_bits <= _MOST_BITS_IN_FLOPS
        fits = not adds_a_writer or is_small or "memory_scrub_port" in self.given
        return fits and scrub.guaranteed_period is not None

    def _doublings(self, fastest: CertainBounds) -> int:
        """How often the period can be doubled. It is 0 if even the fastest will not do."""

        def will_do(doublings: int) -> bool:
            slower = tuple(_slower(memory, 1 << doublings) for memory in fastest.memories)
            bounds = replace(fastest, memories=slower)
            if self.goals:
                return all(check.passed for check in self.goals.check(FromProof(bounds)))
            return bounds.floor >= _KEPT_SHARE * fastest.floor

        if will_do(_MOST_DOUBLINGS) or math.isinf(fastest.floor):
            raise BadInput("a scrubber is not needed, or would not raise the bounds")
        low, high = 0, _MOST_DOUBLINGS
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if will_do(middle) else (low, middle)
        # A slower scrubber has a longer counter, which can be upset too. This leaves room for that.
        return max(low - 1, 0) if self.goals else low


def _refuse_bare_flops(memories: Iterable[MemoryProtection]) -> None:
    """One such flip-flop would outweigh all that the bounds count, so they could not rank it."""
    for memory in memories:
        if memory.scheme == "secded" and (memory.may_be_stacked or not memory.bypassed):
            raise BadInput(
                f"synthesis may put flip-flops round {memory.name} that nothing protects and no "
                "figure counts; to try it all the same, give --memory-scheme secded"
            )


def _periods(memories: list[MemoryProtection], doublings: int) -> dict[str, Any]:
    interval = _FASTEST << doublings
    return {"memory_scrub": [f"{own.name}={interval * own.memory.depth}" for own in memories]}


def _slower(memory: MemoryUpsets, factor: int) -> MemoryUpsets:
    """The waits for the ports stay as they are."""
    if memory.sweep is None:
        return memory
    shortest, longest, lag = memory.sweep
    added = shortest * (factor - 1)
    return replace(memory, sweep=Sweep(shortest + added, longest + added, lag))
