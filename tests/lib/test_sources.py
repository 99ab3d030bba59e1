"""The Amaranth source that `harden` writes for a table."""

import random
import runpy
from pathlib import Path

import pytest
from amaranth.hdl import Cat
from amaranth.lib import wiring
from amaranth.sim import Simulator

import unflip
from unflip.rtl_gen.schemes import SCHEMES

from ..conftest import cli, write
from ..samples import follow_rows, random_kiss2, random_rows

# Its front is the parity of the inputs so far, and its tail is the last two of them.
CASCADE = ".i 1\n.o 1\n" + "".join(
    f"{x} s{parity}{a}{b} s{parity ^ x}{x}{a} {parity ^ b}\n"
    for parity in (0, 1)
    for a in (0, 1)
    for b in (0, 1)
    for x in (0, 1)
)
ODD_NAMES = """\
.i 3
.o 3
.ilb in signature a.b
.ob state alarm y[0]
1-- class 0     100
0-1 class class 010
0-0 class name  001
--- 0     const 000
-1- const _x    110
--- name  class 000
--- _x    class 000
"""


def run(hardened):
    """What the file defines, and its last component, built with no arguments."""
    scope = runpy.run_path(str(hardened.amaranth))
    classes = [c for c in scope.values() if isinstance(c, type) and issubclass(c, wiring.Component)]
    return scope, classes[-1]()


def outputs_of(component, words, before_cycle=lambda ctx: None):
    seen = []

    async def bench(ctx):
        for word in words:
            before_cycle(ctx)
            ctx.set(component.x, word)
            seen.append(ctx.get(component.y))
            await ctx.tick()

    simulator = Simulator(component)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    return seen


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_scheme_follows_the_table_and_is_proved(scheme):
    hardened = unflip.harden(random_kiss2(1, states=3), scheme=scheme, prove_amaranth=True)
    assert hardened.amaranth_proof == "proved"
    scope, component = run(hardened)
    codes = {state.name: f"{state.value:0{hardened.flip_flops}b}" for state in scope["State"]}
    assert codes == hardened.state_codes
    assert set(component.signature.members) - {"alarm"} == {"x", "y"}

    rng = random.Random(0)
    flops = Cat(component.machine.registers.values())

    def upset(ctx):
        if scheme not in ("none", "detect"):
            ctx.set(flops, ctx.get(flops) ^ 1 << rng.randrange(len(flops)))

    words = [rng.getrandbits(2) for _ in range(40)]
    wanted = follow_rows(random_rows(1, states=3), [f"{word:02b}" for word in words])
    assert [f"{y:02b}" for y in outputs_of(component, words, upset)] == wanted


@pytest.mark.parametrize(
    "options",
    [
        {"t": 2, "voter": "pos"},
        {"scheme": "tmr", "exclude": ["state[0]"], "unvoted": True, "alarm": True},
    ],
    ids=str,
)
def test_the_options_carry_over(options):
    hardened = unflip.harden(random_kiss2(2, states=3), prove_amaranth=True, **options)
    assert hardened.amaranth_proof == "proved"
    assert ('product_of_sums=["y"]' in hardened.amaranth.read_text()) == ("voter" in options)


def test_a_lost_word_leads_to_the_safe_state():
    hardened = unflip.harden(random_kiss2(2, states=4), scheme="correct", safe_state="s2")
    scope, component = run(hardened)
    words = [state.value for state in scope["State"]]
    lost = [word for word in range(32) if min((word ^ w).bit_count() for w in words) > 1]
    register, after, starts = component.machine.registers["state"], [], iter([*lost, 0])

    def plant(ctx):
        after.append(ctx.get(register))
        ctx.set(register, next(starts))

    outputs_of(component, [0] * (len(lost) + 1), plant)
    assert after[1:] == [scope["State"].s2.value] * 8


def test_upsets_in_a_tail_wash_out():
    table = write("cascade.kiss2", CASCADE)
    hardened = unflip.harden(table, scheme="correct", front_only=True, prove_amaranth=True)
    assert hardened.amaranth_proof == "proved"
    words = [random.Random(cycle).getrandbits(1) for cycle in range(40)]
    wanted = outputs_of(run(hardened)[1], words)
    component, cycles = run(hardened)[1], iter(range(40))
    tail = Cat(component.machine.registers[name] for name in ("tail1", "tail2"))

    def upset(ctx):
        if next(cycles) < 20:
            ctx.set(tail, ctx.get(tail) ^ 0b11)

    seen = outputs_of(component, words, upset)
    assert seen[:20] != wanted[:20]
    assert seen[22:] == wanted[22:]


@pytest.mark.slow
def test_names_that_python_or_amaranth_would_refuse():
    hardened = unflip.harden(write("3 odd.kiss2", ODD_NAMES), alarm=True, prove_amaranth=True)
    assert hardened.amaranth_proof == "proved"
    assert "port a.b is called a_b in the Amaranth source" in hardened.warnings
    members = ["in", "signature_", "a_b", "state", "alarm", "y_0", "alarm_"]
    assert list(run(hardened)[1].signature.members) == members
    outputs = unflip.load(hardened.amaranth).source.output_names
    assert list(outputs) == ["state", "alarm", "y_0", "alarm_[1]", "alarm_[0]"]


@pytest.mark.parametrize(
    ("old", "new", "equivalent"),
    [("isolate=True", "isolate=False", True), ("State.s1)\n", "State.s2)\n", False)],
)
def test_the_proof_is_of_the_file_as_it_is_now(old, new, equivalent):
    table = random_kiss2(1, states=3)
    written = cli("harden", table, "--json")
    assert written["amaranth_proof"] == "not run"
    source = Path(written["amaranth"])
    source.write_text(source.read_text().replace(old, new, 1))
    proof = cli("prove", table, "--netlist", source, "--json", status=1)
    assert (proof["proved"], proof["equivalent"]) == (False, equivalent)


def test_a_netlist_has_no_amaranth_source():
    assert "amaranth" not in cli("harden", "example:counter.bench", "--json")
    with pytest.raises(unflip.BadInput, match="for flow tables"):
        unflip.harden("example:counter.bench", prove_amaranth=True)
