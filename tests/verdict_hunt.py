"""A seeded hunt for false figures: sampled predictions against the chain, on random circuits.

The circuits show their faults only some of the time, as counters, modes, sticky flags, start-up
phases and rare inputs decide. The chain takes a few hundred fault-free states, so a long period is
a short counter that a rare input enables.
"""

import math
import random
from dataclasses import dataclass, field
from decimal import Decimal, localcontext
from pathlib import Path
from typing import Any, NamedTuple

import unflip
from unflip.commands.shared.request import open_request
from unflip.commands.shared.stages import scenario_of
from unflip.flow.estimation.estimate import solve_chain

# A requirement "just beyond" the truth is this much stricter. A sampled interval may miss the truth
# once in 1,000; at `_PRECISION`, it misses by this much less than once in 20,000.
MARGIN = 1.02
# R(k) for a larger chain can take a minute, so those are held to their means alone.
_MOST_STATES_FOR_A_MISSION = 600
_PRECISION = 0.1
# Both sides are computed in floating point, and a certain bound can equal the truth.
_ROUNDING = 1e-9
# One more flip-flop makes the largest chains take ten seconds, and not one.
_MAX_FLOPS = 6


class _Circuit:
    """A .bench netlist, built from blocks. Each block returns the condition that it stands for."""

    def __init__(self, rng: random.Random) -> None:
        self.rng = rng
        self.lines = ["INPUT(a)", "INPUT(b)", "INPUT(rare)"]
        self.flops: list[str] = []

    def gate(self, kind: str, *reads: str) -> str:
        if len(reads) == 1 and kind != "NOT":
            return reads[0]
        name = f"g{len(self.lines)}"
        self.lines.append(f"{name} = {kind}({', '.join(reads)})")
        return name

    def flop(self, stem: str) -> str:
        self.flops.append(f"{stem}{len(self.flops)}")
        return self.flops[-1]

    def load(self, flop: str, net: str) -> None:
        self.lines.append(f"{flop} = DFF({net})")

    def maybe_inverted(self, net: str) -> str:
        return self.gate("NOT", net) if self.rng.random() < 0.5 else net

    def _count(self, bits: list[str], enable: list[str], down: bool) -> None:
        carry = list(enable)
        for bit in bits:
            if carry:
                self.load(bit, self.gate("XOR", bit, self.gate("AND", *carry)))
            else:
                self.load(bit, self.gate("NOT", bit))
            carry.append(self.gate("NOT", bit) if down else bit)

    def counter(self, room: int) -> str:
        """Up or down, in every cycle or when enabled. It shows its top bit, or one value."""
        bits = [self.flop("count") for _ in range(self.rng.randint(1, room))]
        enable = self.rng.choice([[], [], ["a"], ["rare"], ["rare"]])
        self._count(bits, enable, down=self.rng.random() < 0.5)
        shown = self.rng.choice([bits, bits[-1:]])
        return self.gate("AND", *map(self.maybe_inverted, shown))

    def start_up(self, room: int) -> str:
        """A timer that stops for good when it is full."""
        bits = [self.flop("timer") for _ in range(self.rng.randint(1, min(room, 3)))]
        done = self.gate("AND", *bits)
        enable = [self.gate("NOT", done), *self.rng.choice([[], ["rare"]])]
        self._count(bits, enable, down=False)
        return self.maybe_inverted(done)

    def sticky(self, room: int) -> str:
        flag = self.flop("flag")
        self.load(flag, self.gate("OR", flag, self.rng.choice(["rare", "rare", "a"])))
        return self.maybe_inverted(flag)

    def mode(self, room: int) -> str:
        """It is entered on the rare input, and left on that or on a common one."""
        mode = self.flop("mode")
        stay = self.gate("AND", mode, self.gate("NOT", self.rng.choice(["rare", "b"])))
        self.load(mode, self.gate("OR", stay, self.gate("AND", self.gate("NOT", mode), "rare")))
        return self.maybe_inverted(mode)

    def chosen_mode(self, room: int) -> str:
        """An input chooses it in the first cycle, for good."""
        if room < 2:
            return self.sticky(room)
        chosen, mode = self.flop("chosen"), self.flop("mode")
        first = self.gate("NOT", chosen)
        self.load(chosen, self.gate("OR", chosen, first))
        self.load(
            mode, self.gate("OR", self.gate("AND", first, "b"), self.gate("AND", chosen, mode))
        )
        return mode

    def rare_condition(self, room: int) -> str:
        return self.gate("AND", "rare", *self.rng.choice([[], ["b"]]))

    def data(self) -> str:
        """A delay line, which forgets an upset, or a register that holds it until it is written."""
        net = "a"
        for _ in range(self.rng.randint(1, 2)):
            flop = self.flop("data")
            if self.rng.random() < 0.3:
                write = self.rng.choice(["b", "rare"])
                held = self.gate("AND", self.gate("NOT", write), flop)
                net = self.gate("OR", self.gate("AND", write, net), held)
            self.load(flop, net)
            net = flop
        return net


@dataclass(frozen=True)
class Case:
    """A circuit, and the options that it is predicted under."""

    seed: int
    bench: str
    options: dict[str, Any]

    def __str__(self) -> str:
        return f"seed {self.seed}, {self.options}:\n{self.bench}"


def random_case(seed: int) -> Case:
    rng = random.Random(seed)
    circuit = _Circuit(rng)
    data = circuit.data()
    blocks = [circuit.counter] * 3
    blocks += [circuit.start_up, circuit.sticky, circuit.mode, circuit.chosen_mode]
    blocks += [circuit.rare_condition]
    conditions = []
    for block in rng.sample(blocks, rng.randint(1, 2)):
        if room := min(_MAX_FLOPS - len(circuit.flops), 5):
            conditions.append(block(room))
    shown = circuit.gate(rng.choice(["AND", "AND", "OR"]), *conditions)
    outputs = [circuit.gate("AND", data, shown)]
    if rng.random() < 0.4:
        outputs.append(circuit.gate("NOT", rng.choice(circuit.flops)))
    lines = [*circuit.lines, *(f"OUTPUT({net})" for net in outputs)]

    scheme = rng.choice(["none", "tmr", "local", "correct"])
    if rng.random() < 0.15:
        rate = rng.choice([1e-2, 1e-3, 1e-5])
    else:
        rate = rng.choice([1e-9, 1e-12, 1e-15, 1e-20])
    options: dict[str, Any] = {
        "scheme": scheme,
        "upset_rate": rate,
        "input_bit": {"rare": 10.0 ** -rng.randint(1, 7)},
    }
    if scheme != "none" and len(circuit.flops) > 1 and rng.random() < 0.5:
        # Bare data behind protected control is where a sample's window matters most.
        excluded = [name for name in circuit.flops if name.startswith("data")]
        options["exclude"] = rng.choice([excluded, excluded, [rng.choice(circuit.flops)]])
    return Case(seed, "\n".join(lines) + "\n", options)


class Finding(NamedTuple):
    case: Case
    what: str

    def __str__(self) -> str:
        return f"{self.what}; {self.case}"


@dataclass
class Hunt:
    """What has been found so far.

    Attributes:
        cases: Those that were compared.
        too_large: Those that the chain refused, which are not counted as cases.
        false_met: A requirement that is just beyond the truth was met.
        false_floors: `mttf_at_worst`, which is certain, was above the truth.
        missed: `mttf_bounds`, which may be a confidence interval, did not hold the truth.
        mortal: The cases whose mean is finite.
        half_met: Those of them in which a requirement of half the true mean was met.
        missions: The cases in which a reliability was required too.
    """

    cases: int = 0
    too_large: int = 0
    false_met: list[Finding] = field(default_factory=list)
    false_floors: list[Finding] = field(default_factory=list)
    missed: list[Finding] = field(default_factory=list)
    mortal: int = 0
    half_met: int = 0
    missions: int = 0

    def compare(self, seed: int, folder: Path) -> None:
        case = random_case(seed)
        path = folder / f"case{seed}.bench"
        path.write_text(case.bench, encoding="utf-8")
        design = unflip.load(path)

        def sampled(**more: Any) -> Any:
            more |= {"method": "sampled", "precision": _PRECISION, "seed": seed, "jobs": 1}
            return unflip.predict(design, **case.options, **more).to_json()

        try:
            with open_request("predict", design, case.options, "tables") as request:
                chain = solve_chain(scenario_of(request))
        except unflip.TooLarge:
            self.too_large += 1
            return
        self.cases += 1
        least, most = chain.lifetime.mean[1:]

        if math.isfinite(most):
            self.mortal += 1
            found = sampled(require_mttf=most * MARGIN + 1)
            if found["meets"]:
                self.false_met.append(Finding(case, f"a mean of {most:.4g} met {MARGIN} times it"))
            self.half_met += sampled(require_mttf=least / 2)["meets"]
        else:
            found = sampled()
        low, high = map(_number, found["mttf_bounds"])
        if low > most * (1 + _ROUNDING) or high < least * (1 - _ROUNDING):
            self.missed.append(Finding(case, f"{low:.6g} to {high:.6g} misses {least:.6g}"))
        if (floor := _number(found["mttf_at_worst"])) > most * (1 + _ROUNDING):
            self.false_floors.append(Finding(case, f"a floor of {floor:.6g} is over {most:.6g}"))

        mission = _mission(seed, least, case.options["upset_rate"])
        small = len(chain.pairs.chain) <= _MOST_STATES_FOR_A_MISSION
        if small and (failure := chain.lifetime.failure([mission])[0].low) > 0:
            self.missions += 1
            with localcontext(prec=200):
                wanted = str(1 - Decimal(repr(failure / MARGIN)))
            if sampled(mission=mission, require_reliability=wanted)["meets"]:
                what = f"a chance of {failure:.4g} by cycle {mission} met one {MARGIN} times less"
                self.false_met.append(Finding(case, what))


def _mission(seed: int, mean: float, rate: float) -> int:
    """Short enough for the start to matter, or a good part of the mean."""
    rng = random.Random(f"mission {seed}")
    if rng.random() < 0.4:
        return 10 ** rng.randint(1, 6)
    scale = mean if math.isfinite(mean) else 1 / rate
    return math.ceil(scale * 10 ** rng.uniform(-6, 0))


def _number(value: float | None) -> float:
    """JSON has null for an infinite mean."""
    return math.inf if value is None else value
