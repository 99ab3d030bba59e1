"""Storm in rational arithmetic beside `predict`, on s1488 at an upset rate of 1e-15."""

import sys
import time
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import stormpy

import unflip
from unflip.flow.reading.design import load_design
from unflip.hdl.netlist import Netlist
from unflip.hdl.words import bits, pack

from .common import Target, circuit, timed

RATE = "1e-15"
# Ours is too short to time once. It is the median of so many runs, each in a new process.
_RUNS = 7


def program(netlist: Netlist) -> str:
    """The good and faulty registers as a PRISM program, made without unflip's analysis."""
    inputs, width = len(netlist.inputs), len(netlist.flops)
    steps = []
    for word in range(1 << width):
        row = []
        for given in range(1 << inputs):
            values = netlist.evaluate([*bits(given, inputs), *bits(word, width)], 1)
            ends = (netlist.next_nets, netlist.outputs)
            row.append(tuple(pack(values[net] for net in nets) for nets in ends))
        steps.append(row)
    reached = [pack(flop.init for flop in netlist.flops)]
    for word in reached:
        reached += sorted({after for after, _ in steps[word]} - set(reached))

    rate, dead = Fraction(RATE), 1 << width
    lines = [
        "dtmc",
        f"const double p = {rate.numerator}/{rate.denominator}.0;",
        *(
            f"const double w{n} = {'*'.join(['p'] * n + ['(1-p)'] * (width - n))}/{1 << inputs};"
            for n in range(width + 1)
        ),
        f"module pair g : [0..{dead}] init {reached[0]}; f : [0..{dead}] init {reached[0]};",
    ]
    for good in reached:
        for bad in range(dead):
            pairs = zip(steps[good], steps[bad], strict=True)
            moves = Counter((a[0], b[0]) for a, b in pairs if a[1] == b[1])
            updates = [
                f"{count}*w{flips.bit_count()}:(g'={after})&(f'={loaded ^ flips})"
                for (after, loaded), count in moves.items()
                for flips in range(dead)
            ]
            if wrong := (1 << inputs) - moves.total():
                updates.append(f"{wrong}/{1 << inputs}:(g'={dead})&(f'={dead})")
            lines.append(f"[] g={good} & f={bad} -> {' + '.join(updates)};")
    lines += [f"[] g={dead} -> true;", "endmodule", f'label "failed" = g={dead};']
    return "\n".join([*lines, f'rewards "cycles" g<{dead} : 1; endrewards', ""])


def solve(path: Path) -> tuple[float, float, float]:
    """The mean, and the seconds that Storm took to build the chain and to solve it."""
    parsed = stormpy.parse_prism_program(str(path))
    problem = stormpy.parse_properties('R{"cycles"}=? [F "failed"]', parsed)
    began = time.perf_counter()
    model = stormpy.build_model[stormpy.Rational](parsed, problem)
    built = time.perf_counter()
    result = stormpy.model_checking(model, problem[0], environment=stormpy.environments.exact())
    sys.set_int_max_str_digits(0)
    mean = Fraction(str(result.get_value(model.initial_states[0])))
    return float(mean), built - began, time.perf_counter() - built


def measure() -> Iterator[Target]:
    small = unflip.predict(circuit("s27"), upset_rate=RATE, prism=True)
    assert small.prism is not None
    error = abs(solve(small.prism)[0] / small.mttf - 1)
    yield Target("Storm agrees on the exported chain of s27", f"within {error:.1e}", error <= 1e-9)

    netlist = load_design(circuit("s1488"), {}).source
    assert isinstance(netlist, Netlist)
    Path("s1488.prism").write_text(program(netlist))
    mean, building, solving = solve(Path("s1488.prism"))
    runs = [timed("predict", circuit("s1488"), upset_rate=RATE) for _ in range(_RUNS)]
    ours = sorted(runs, key=lambda run: run.seconds)[_RUNS // 2]
    ratio, error = (building + solving) / ours.seconds, abs(ours.data["mttf"] / mean - 1)
    yield Target(
        "100 times Storm's speed on s1488, toward 1,000, with the same answer",
        f"{ratio:.0f} times; Storm builds in {building:.1f} s and solves in {solving:.1f} s, "
        f"unflip does both in {ours.seconds:.3f} s; the means differ by {error:.1e}",
        ratio >= 100 and error <= 1e-9,
    )
