"""A campaign as the engine takes it: C source and flat tables, which any worker can be sent."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, groupby
from typing import Any

import numpy as np
import numpy.typing as npt

from ...hdl import passes
from ...hdl.host import tools
from ...hdl.input_models import Bernoulli, Inputs
from ...hdl.netlist import Netlist
from ...hdl.words import bits
from ..campaign import Campaign
from ..rtl_sim.stimulus import EFFECTS, markov_rows
from ..saboteur import FaultPlan, FaultSource, plan
from .compiler import ENGINE, call, logic_source

STREAM = 1
"""Raised whenever a seed comes to give other numbers, so that saved chunks are never mixed."""

# Roughly what the engine's own work in a cycle costs, in gates. It is used to size runs.
OVERHEAD_GATES = 200


@dataclass(frozen=True)
class Program:
    """`logic` is the text of logic.h, and `fields` are those of `Request` in engine.c.

    `files` make up the engine, and `trials_entry` is its loop that runs trials.
    """

    logic: str
    fields: Mapping[str, Any]
    files: tuple[str, ...] = ENGINE
    trials_entry: str = "run_trials"

    @classmethod
    def of(cls, campaign: Campaign, netlist: Netlist, injection: FaultPlan) -> "Program":
        """`injection.sources` must be sorted by rate."""
        sources = injection.sources
        classes = [(rate, len(list(group))) for rate, group in groupby(s.rate for s in sources)]
        tables: dict[str, Sequence[int]] = {
            "class_first": [0, *accumulate(size for _, size in classes)],
            "source_first": [0, *accumulate(len(source.lines) for source in sources)],
            "source_lines": [line for source in sources for line in source.lines],
            "source_effect": [EFFECTS[source.effect] for source in sources],
        }
        fields: dict[str, Any] = {
            name: np.array(values, dtype=np.int64) for name, values in tables.items()
        }
        fields |= input_tables(campaign.inputs, netlist)
        fields |= {
            "class_scale": class_scales(rate for rate, _ in classes),
            "classes": len(classes),
            "sources": len(sources),
            "horizon": campaign.horizon,
            "by_state": campaign.fail_on == "state",
            "early": campaign.faults.from_first_cycle,
            "count_after": -1 if campaign.count_after is None else campaign.count_after,
            "seed": campaign.seed,
        }
        return cls(logic_source(netlist, injection.lines, injection.held), fields)

    def with_fields(self, **more: Any) -> "Program":
        return replace(self, fields={**self.fields, **more})

    @property
    def key(self) -> str:
        values = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in self.fields.items()}
        return tools.digest([str(STREAM), self.logic, repr(sorted(values.items()))])[:24]

    def run(self, entry: str, chunk: int, **more: Any) -> tuple[int, int]:
        """Each chunk has a random stream of its own.

        Returns the cycles run and the faults struck.
        """
        streams = [self.fields["seed"], self.fields.get("faults", 0), chunk]
        seed = int(np.random.SeedSequence(streams).generate_state(1, np.uint64).view(np.int64)[0])
        return call(self.logic, entry, {**self.fields, **more, "seed": seed}, self.files)


def input_tables(inputs: Inputs, netlist: Netlist) -> dict[str, npt.NDArray[np.int64]]:
    """The fields of a request that say how inputs are drawn."""
    tables: dict[str, Sequence[int]] = {}
    if isinstance(inputs, Bernoulli):
        ones = inputs.probabilities(netlist)
        if any(one != 0.5 for one in ones):
            tables["ones"] = [round(one * 2**32) for one in ones]
    else:
        last, after, words = zip(*markov_rows(inputs.source(netlist)), strict=True)
        flat = [bit for word in words for bit in bits(word, len(netlist.inputs))]
        tables = {"draw_last": last, "draw_next": after, "draw_bits": flat}
    return {name: np.array(values, dtype=np.int64) for name, values in tables.items()}


def class_scales(rates: Iterable[float]) -> npt.NDArray[np.float64]:
    return np.array([-1 / math.log1p(-rate) if rate < 1 else 0.0 for rate in rates])


def prepare(campaign: Campaign) -> tuple[Netlist, FaultPlan]:
    """The part of the design that can take part in a failure, and its faults, sorted by rate."""
    faults = campaign.faults
    whole = campaign.fail_on == "state" or faults.bursts or faults.intermittent
    netlist = campaign.netlist if whole else passes.observable(campaign.netlist)
    injection = plan(netlist, faults.within(campaign.design, netlist))
    sources: list[FaultSource] = sorted(injection.sources, key=lambda source: source.rate)
    return netlist, injection._replace(sources=tuple(sources))
