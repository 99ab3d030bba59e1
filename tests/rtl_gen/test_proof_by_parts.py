"""The proof by parts takes intact designs, and never shows what the whole miter refutes."""

from collections import Counter
from dataclasses import replace
from random import Random

import pytest

from unflip.rtl_gen.claim import Claim, ClaimedNetlist
from unflip.rtl_gen.formal.by_parts import prove_by_parts
from unflip.rtl_gen.formal.proof import prove, prove_by_miter
from unflip.rtl_gen.options import Hardening
from unflip.rtl_gen.schemes import build

from ..conftest import write
from ..samples import random_bench, source_of
from .damage import HARMS, map_to_luts

SCHEMES = ("tmr", "local", "correct", "detect")


def hardened(seed, scheme, t):
    """A random design, with an alarm, a bare flip-flop or unvoted outputs for some seeds."""
    rng = Random(seed)
    source = source_of(random_bench(seed, inputs=2, flops=4, gates=10))
    flops = [flop._replace(init=rng.randrange(2)) for flop in source.flops]
    # Flip-flops that reset and those that do not go in different code words.
    flops[0] = flops[0]._replace(resets=False)
    options = Hardening(
        scheme=scheme,
        t=t,
        alarm=scheme != "detect" and seed % 2 == 0,
        exclude=("q3",) if seed % 3 == 0 else (),
        unvoted=scheme == "tmr" and seed % 4 == 1,
    )
    return build(replace(source, flops=tuple(flops)), options)


@pytest.mark.parametrize("t", [1, 2, 3])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_intact_designs_need_no_miter(scheme, t):
    for seed in range(4):
        built = hardened(seed, scheme, t)
        shown = prove_by_parts(built)
        assert shown.equivalent
        assert shown.tolerant
        assert shown.alarm == bool(built.netlist.alarm_nets)


def damage_verdicts(scheme, t, seeds, cases_each):
    """Checks damaged designs against the miter, and counts them by what each method says."""
    verdicts = Counter()
    for seed in seeds:
        intact = hardened(seed, scheme, t)
        for case in range(cases_each):
            rng = Random(f"{scheme} {t} {seed} {case}")
            harms = [HARMS[case % len(HARMS)], *rng.sample(HARMS, rng.choice((0, 0, 1)))]
            built = intact
            for harm in harms:
                built = harm(built, rng)
            label = f"seed {seed}, case {case}: {[harm.__name__ for harm in harms]}"
            shown, truth = prove_by_parts(built), prove_by_miter(built)
            assert truth.equivalent or not shown.equivalent, label
            assert truth.tolerant or not shown.tolerant, label
            assert truth.alarm is not False or not shown.alarm, label
            verdicts["shown"] += shown.tolerant
            verdicts["refuted"] += not truth.proved
    return verdicts


@pytest.mark.parametrize("t", [1, 2])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_what_is_shown_of_a_damaged_design_is_true(scheme, t, monkeypatch):
    # Only verdicts are compared, so the search for a short run to show a failure is left out.
    monkeypatch.setattr("unflip.rtl_gen.formal.counterexample._DEPTH", 0)
    monkeypatch.setattr("unflip.rtl_gen.formal.proof._MAX_CULPRITS", 0)
    verdicts = damage_verdicts(scheme, t, range(6), 2 * len(HARMS))
    assert verdicts["shown"] >= 20
    assert verdicts["refuted"] >= 20


@pytest.mark.parametrize("scheme", SCHEMES)
def test_voters_and_logic_that_are_merged_into_luts_need_no_miter(scheme):
    for seed in (1, 5, 7):
        built = map_to_luts(hardened(seed, scheme, 1), Random(seed))
        assert prove_by_parts(built).equivalent


def test_a_difference_that_simulation_misses_is_not_merged():
    """The two differ on one input word in 2**40."""
    names = [f"i{n}" for n in range(40)]
    head = "".join(f"INPUT({name})\n" for name in names) + "OUTPUT(y)\n"
    source = source_of(write("all.bench", f"{head}y = AND({', '.join(names)})\n"))
    fewer = source_of(write("fewer.bench", f"{head}y = AND({', '.join(names[1:])})\n"))
    halves = f"a = AND({', '.join(names[:20])})\nb = AND({', '.join(names[20:])})\ny = AND(a, b)\n"
    split = source_of(write("split.bench", head + halves))
    assert not prove_by_parts(ClaimedNetlist(fewer, Claim.of_netlist(source))).equivalent
    assert prove_by_parts(ClaimedNetlist(split, Claim.of_netlist(source))).equivalent


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_multiplier_is_proved(scheme):
    """Were its copies given to a solver apart from the source's, this would never end."""
    design = write(
        "product.v",
        """module product (input clk, input [15:0] x, output reg [31:0] y);
          reg [15:0] a, b;
          always @(posedge clk) begin a <= x; b <= a; y <= a * b; end
        endmodule""",
    )
    built = build(source_of(design), Hardening(scheme=scheme))
    assert prove_by_parts(built).tolerant
    assert prove(built).proved
