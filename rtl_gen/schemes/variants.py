"""The variants of a scheme that `explore` builds and compares."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ...hdl.netlist import Netlist
from ...hdl.table import FlowTable
from ..ecc.codes import code_for
from ..fsm.cascade import decompose

# Each candidate's hardening options, with the command line's names, by the candidate's name.
Variants = dict[str, dict[str, Any]]

# With fewer flip-flops than this, protecting only some saves too little to be worth a ranking.
_FEWEST_TO_RANK = 3


class ExploreContext(NamedTuple):
    """What a scheme may look at to choose its variants. It is asked once for each t.

    Attributes:
        t: The number of faults to survive in each cycle.
        least_t: Whether this is the smallest t that is explored. The slow and the unusual
            variants are built only then.
        source: The design.
        table: Its flow table, if that is small enough to build from.
        weakest: Gives the flip-flops that cause failures, worst first, or none if they are not
            known. It may be slow.
        flip_flops: How many the plain design has.
    """

    t: int
    least_t: bool
    source: FlowTable | Netlist
    table: FlowTable | None
    weakest: Callable[[], list[str]]
    flip_flops: int

    def label(self, name: str) -> str:
        """A candidate's name, which gives t unless it is 1."""
        return name if self.t == 1 else f"{name}, t = {self.t}"


def no_variants(_context: ExploreContext) -> Variants:
    return {}


def at_each_t(scheme: str) -> Callable[[ExploreContext], Variants]:
    """For a scheme that is explored with its default options alone."""
    return lambda context: {context.label(scheme): {"scheme": scheme, "t": context.t}}


def of_hamming(context: ExploreContext) -> Variants:
    if context.table is None or not context.least_t:
        return {}
    usual = {"scheme": "hamming", "t": context.t}
    variants = {context.label("hamming"): usual}
    if _shortest_is_nonlinear(context.table, context.t):
        variants[context.label("hamming, shortest code")] = usual | {"code": "shortest"}
    return variants


def of_detect(context: ExploreContext) -> Variants:
    if not context.least_t:
        return {}
    return {"detect": {"scheme": "detect", "t": context.t}}


def of_correct(context: ExploreContext) -> Variants:
    usual = {"scheme": "correct", "t": context.t}
    variants = {context.label("correct"): usual}
    if not context.least_t:
        return variants

    if isinstance(context.source, FlowTable) and _shortest_is_nonlinear(context.source, context.t):
        variants[context.label("correct, shortest code")] = usual | {"code": "shortest"}

    if context.table is not None:
        cascade = decompose(context.table)
        if cascade.washout and cascade.front_states > 1:
            variants["correct, front only"] = usual | {"front_only": True}

    if context.flip_flops >= _FEWEST_TO_RANK:
        ranked = context.weakest()
        for count in (len(ranked), math.ceil(len(ranked) / 2)):
            if 0 < count < context.flip_flops:
                name = f"correct, weakest {count} flip-flops"
                variants[name] = usual | {"register": ranked[:count]}
    return variants


def _shortest_is_nonlinear(table: FlowTable, t: int) -> bool:
    states, distance = len(table.states), 2 * t + 1
    return code_for(states, distance).length < code_for(states, distance, linear=True).length
