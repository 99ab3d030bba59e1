"""The choices that hardening offers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from ..hdl.host.errors import BadInput

MAX_T = 5


@dataclass(frozen=True, kw_only=True)
class Hardening:
    """How to harden a design.

    Attributes:
        scheme: The name of a row of `SCHEMES`. By default `hamming`
            for a table and `tmr` for a netlist.
        t: The number of faults to survive in each cycle. `element` makes 2t+1 copies.
        code: The shortest known code, or the shortest linear one, which decodes with less logic.
            By default `correct` and `hamming` are linear, and `detect` and `chung` are shortest.
        codes: The user's own code word for each state, as a bit string.
        search: About how many seconds to search for a state assignment. It is turned into a
            count of trials, so the result does not depend on the machine's speed.
        seed: Seeds that search.
        unspecified: Whether open entries `hold` the state and output 0, or are `free` for the
            minimiser to fill.
        minimise_states: Drop unreachable states and merge equivalent ones.
        safe_state: Where every word that cannot be corrected leads.
        alarm: Add `alarm[1:0]`: bit 0 for a corrected error, bit 1 for one beyond correction.
        voter: The last voters' form: `sop`, `pos`, or `auto` to pick by the output's probability.
        mostly_zero: For `auto`, the outputs that are more often 0 than 1. The flow fills this in.
        unvoted: Bring each output's copies out, and leave the last vote to the user.
        copy_pins: Do that, and give each copy its own clock, reset and input ports too.
        chung: For `hamming`, use Chung's own construction, which codes the outputs too.
        output_group: The most outputs to code as one word. It implies `chung`.
        exclude: Registers or flip-flops of a netlist to leave as they are, by name or pattern.
        only: If given, leave all other registers as they are.
        memory_scheme: How memories are protected: each is a scheme, or NAME=SCHEME.
        memory_scrub: The cycles in which a scrubber visits every word: each is a number, or
            NAME=CYCLES.
        memory_scrub_port: Whether it takes the `idle` cycles of the design's ports, or has
            `spare` ports of its own.
        flat: Write RTL as one flat netlist of gates, and not in its source's hierarchy.
        front_only: Decompose a table (Chung 7), and protect only the part with feedback.
    """

    scheme: str | None = None
    t: int = 1
    code: Literal["shortest", "linear"] | None = None
    codes: Mapping[str, str] = field(default_factory=dict)
    search: float = 0.5
    seed: int = 0
    unspecified: Literal["hold", "free"] = "hold"
    minimise_states: bool = False
    safe_state: str | None = None
    alarm: bool = False
    voter: Literal["sop", "pos", "auto"] = "sop"
    mostly_zero: frozenset[str] = field(default=frozenset(), repr=False)
    unvoted: bool = False
    copy_pins: bool = False
    chung: bool = False
    output_group: int | None = None
    exclude: tuple[str, ...] = ()
    only: tuple[str, ...] = ()
    front_only: bool = False
    memory_scheme: tuple[str, ...] = ()
    memory_scrub: tuple[str, ...] = ()
    memory_scrub_port: Literal["idle", "spare"] = "idle"
    flat: bool = False

    def __post_init__(self) -> None:
        if not 1 <= self.t <= MAX_T:
            raise BadInput(f"t is {self.t}; give 1 to {MAX_T}, or --scheme none for no protection")
        if not 0 <= self.search <= 3600:
            raise BadInput(f"cannot search for {self.search} seconds; give 0 to 3600")
        if self.seed < 0:
            raise BadInput(f"the seed is {self.seed}; give 0 or more")
        if self.output_group is not None and self.output_group < 1:
            raise BadInput(f"a group cannot hold {self.output_group} outputs; give 1 or more")
        choices = {
            "code": ("shortest", "linear", None),
            "unspecified": ("hold", "free"),
            "memory_scrub_port": ("idle", "spare"),
            "voter": ("sop", "pos", "auto"),
        }
        for name, allowed in choices.items():
            if getattr(self, name) not in allowed:
                raise BadInput(
                    f"{name} is {getattr(self, name)!r}; give {' or '.join(filter(None, allowed))}"
                )

    @property
    def follows_chung(self) -> bool:
        return self.chung or self.output_group is not None

    @property
    def needs_table(self) -> bool:
        """Whether some choice is about states, so that a netlist must be explored into a table."""
        on_states = self.codes or self.safe_state or self.minimise_states
        return bool(on_states or self.front_only or self.output_group)
