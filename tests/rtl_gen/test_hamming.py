"""The two constructions of `hamming`, checked by running their BLIF in the oracle."""

from collections import Counter
from itertools import combinations, product

import pytest

import unflip
from unflip.rtl_gen.ecc.codes import linear_code
from unflip.rtl_gen.ecc.decoder import Decoder

from .. import oracle
from ..conftest import write
from ..samples import behaviour, circuit_of, random_kiss2


def gates_before(circuit, net):
    reads = {name: fanin for name, fanin, _ in circuit.gates}
    found, stack = set(), [net]
    while stack:
        if (net := stack.pop()) in reads and net not in found:
            found.add(net)
            stack += reads[net]
    return found


@pytest.mark.parametrize("t", [1, 2])
def test_a_gate_may_serve_several_words_but_reaches_one_bit_of_each(t):
    circuit = circuit_of(random_kiss2(1, states=7, outputs=3), t=t, unvoted=True)
    words = [[d for d, _, _ in circuit.latches]]
    words += [[f"y_copy{copy}[{bit}]" for copy in range(2 * t + 1)] for bit in range(3)]
    served = Counter()
    for word in words:
        cones = [gates_before(circuit, net) for net in word]
        assert all(cones)
        assert all(a.isdisjoint(b) for a, b in combinations(cones, 2))
        served.update(set().union(*cones))
    assert max(served.values()) == len(words)


@pytest.mark.parametrize(
    ("states", "options", "flip_flops"),
    [
        (18, {}, 9),
        (18, {"code": "shortest"}, 8),
        (18, {"chung": True}, 8),
        (18, {"chung": True, "code": "linear"}, 9),
        (6, {"chung": True, "t": 2}, 9),
    ],
)
def test_each_construction_and_code_follows_the_table_and_is_proved(states, options, flip_flops):
    path = random_kiss2(states, states, outputs=5)
    hardened = unflip.harden(path, search=0, alarm=True, **options)
    assert hardened.flip_flops == flip_flops
    assert behaviour(hardened._claimed.netlist) == behaviour(path)
    proof = unflip.prove(hardened)
    assert proof.proved
    assert proof.recovers


def test_an_output_group_implies_chungs_construction():
    def gates(**options):
        return circuit_of("example:mod4.kiss2", **options).gates

    assert gates(output_group=2) == gates(chung=True) != gates()


def test_chungs_construction_is_refused_where_it_has_no_effect():
    with pytest.raises(unflip.BadInput, match="scheme tmr has no use for --chung"):
        unflip.harden("example:mod4.kiss2", scheme="tmr", chung=True)
    with pytest.raises(unflip.BadInput, match="--chung is for a whole machine"):
        unflip.harden("example:definite.kiss2", front_only=True, chung=True)


@pytest.mark.parametrize("chosen", [{"register": ["state"]}, {"front_only": True}])
@pytest.mark.parametrize(
    ("option", "flag"),
    [
        ({"unvoted": True}, "--unvoted"),
        ({"voter": "pos"}, "--voter"),
        ({"output_group": 1}, "--output-group"),
    ],
)
def test_chosen_registers_have_no_copies_of_the_outputs_to_shape(chosen, option, flag):
    design, options = "example:definite.kiss2", {"scheme": "hamming", **chosen}
    without = unflip.harden(design, **options).verilog.read_text()
    found = unflip.harden(design, **options, **option)
    assert found.verilog.read_text() == without
    assert f"{flag} has no effect when hamming is built on chosen registers" in found.warnings


@pytest.mark.parametrize("chung", [False, True])
def test_an_output_that_never_changes_has_no_voter_to_fail(chung):
    rows = ["0 a a 01", "1 a b 01", "- b c 01", "- c a 01"]
    path = write("fixed.kiss2", "\n".join([".i 1", ".o 2", *rows]))
    circuit = circuit_of(path, chung=chung)
    assert circuit.step(circuit.reset, (1,))[1] == (0, 1)
    assert unflip.predict(path, chung=chung, gate_error=1e-6).p_never == 1


@pytest.mark.slow
def test_the_mean_under_errors_in_shared_gates_is_that_of_brute_force():
    """With no last voter, it takes two errors to fail, so the oracle tries every pair."""
    rows = ["0 a a 00", "1 a b 01", "0 b b 01", "1 b c 11", "- c a 10"]
    path = write("three.kiss2", "\n".join([".i 1", ".o 2", *rows]))
    hardened = unflip.harden(path, unvoted=True)
    circuit, rate = circuit_of(hardened), oracle.exact(1e-12)
    legal = {tuple(map(int, code)) for code in hardened.state_codes.values()}

    def voted(seen):
        return [sum(seen[bit::2]) > 1 for bit in range(2)]

    def successors(pair):
        # More errors count as failure. In all that is of the order of the rate cubed.
        good, word = pair
        for inputs, count in product([(0,), (1,)], range(3 if word in legal else 2)):
            next_good, wanted = circuit.step(good, inputs)
            outcomes = Counter()
            for struck in combinations(circuit.sites, count):
                loaded, seen = circuit.step(word, inputs, struck)
                if voted(seen) == voted(wanted):
                    outcomes[loaded] += 1
            chance = rate**count * (1 - rate) ** (len(circuit.sites) - count) / 2
            for loaded, ways in outcomes.items():
                yield (next_good, loaded), ways * chance

    mean = oracle.Chain((circuit.reset, circuit.reset), successors).moments()[0]
    found = unflip.predict(hardened, gate_error=1e-12)
    assert found.mttf == pytest.approx(float(mean), rel=1e-6)


def test_decoders_of_one_code_share_its_tables():
    first, second = (Decoder(linear_code(4, 5), 2, strict=True) for _ in range(2))
    assert first.corrections is second.corrections
    assert first.covers[0] is second.covers[0]
