"""The result of `decompose`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from .base import DesignResult, Row, Table, filled, optional
from .checks import Check
from .formatting import agreement_word, listing, number, span
from .injection import Injection
from .proof import Proved
from .quantities import Count, Cycles, Keys

_MOST_PARTITIONS = 8
_FORMS = {"whole": "In the undivided machine.", "network": "In the network of components."}


@dataclass(frozen=True, kw_only=True)
class Decomposition(DesignResult):
    """A machine split into Chung's front and tail, or with `--components` into Frenkel's
    network."""

    top: str
    """The Verilog module's name."""
    verilog: Path
    """The parts, joined as one design."""
    blif: Path
    """The same as BLIF."""
    proved: bool
    """Whether that design is proved equivalent to the table, with any protection that it claims."""
    proof: Proved
    """That proof."""
    partitions: list[list[list[str]]] | None = optional()
    """Chung's front partitions, each a list of blocks of states. Two states share a block of the
    i-th if every sequence of i inputs takes both to the same state. The last one is the front."""
    feedback_free: bool | None = optional()
    """Whether the machine needs no feedback, and so no front."""
    front_states: Count | None = optional()
    """The states of the front, which has all the feedback."""
    front_flip_flops: Count | None = optional()
    """The front's flip-flops, before hardening."""
    tail_flip_flops: Count | None = optional()
    """The tail's flip-flops."""
    washout_cycles: Cycles | None = optional()
    """The longest time for which an upset stays in the tail. Outputs can be wrong until then."""
    components: list[list[str]] | None = optional()
    """With `--components`: the states of each component."""
    latency: Annotated[dict[str, Injection], Keys(_FORMS)] | None = optional()
    """With `--components` and `--fault`: the fault's latency, as predicted and as measured."""

    def checks(self) -> list[Check]:
        campaigns = (self.latency or {}).values()
        return self.proof.checks() + [check for part in campaigns for check in part.checks()]

    def _part_rows(self) -> list[Row]:
        if self.components is not None:
            return [("Components", _blocks(self.components))]
        partitions = enumerate((self.partitions or [])[:_MOST_PARTITIONS], 1)
        rows = [(f"Front partition {count}", _blocks(blocks)) for count, blocks in partitions]
        front = f"{self.front_states} states in {self.front_flip_flops} flip-flops"
        tail = (
            f"{self.tail_flip_flops} flip-flops; an upset there washes out within "
            f"{self.washout_cycles} cycles"
        )
        rows.append(
            ("Front", "none: the machine needs no feedback" if self.feedback_free else front)
        )
        rows.append(("Tail", tail if self.washout_cycles else "none: all the state is in feedback"))
        return rows

    def tables(self) -> list[Table]:
        rows = [*self._part_rows(), *self.proof.property_rows(), ("Verilog", str(self.verilog))]
        latencies = [
            (name, number(part.predicted), span(part.ci), agreement_word(part.agrees))
            for name, part in (self.latency or {}).items()
        ]
        header = ("", "Predicted", "Measured", "Agrees")
        return filled([Table(self.title, (), rows), Table("Mean fault latency", header, latencies)])


def _blocks(partition: list[list[str]]) -> str:
    return listing(["{" + " ".join(block) + "}" for block in partition], 12)
