"""The schemes, checked by running their BLIF in the oracle."""

import random
import subprocess
import sys
from itertools import combinations, product

import pytest

import unflip
from unflip.hdl.cubes import Cube
from unflip.rtl_gen.ecc.codes import code_for, errors
from unflip.rtl_gen.ecc.decoder import Decoder
from unflip.rtl_gen.logic import espresso

from ..conftest import write
from ..samples import behaviour, circuit_of, follow_rows, random_bench, random_kiss2, random_rows

SCHEMES = ("none", "hamming", "tmr", "local", "correct", "detect", "element")

# The most words that codes are known to have, by distance and length (Brouwer's tables).
KNOWN = {
    3: {3: 2, 5: 4, 6: 8, 7: 16, 8: 20, 9: 40, 10: 72, 11: 144, 12: 256},
    5: {5: 2, 8: 4, 9: 6, 10: 12, 11: 24, 12: 32, 13: 64, 14: 128, 15: 256},
    7: {7: 2, 11: 4, 13: 8, 14: 16, 15: 32, 16: 36, 17: 64, 18: 128, 19: 256},
}


def flipped(word, places):
    return tuple(bit ^ (index in places) for index, bit in enumerate(word))


def as_bits(text):
    return tuple(map(int, text))


@pytest.mark.parametrize(("distance", "length"), [(d, n) for d in KNOWN for n in KNOWN[d]])
def test_codes_are_the_shortest_known(distance, length):
    count = KNOWN[distance][length]
    for wanted_distance, wanted_length in ((distance, length), (distance + 1, length + 1)):
        code = code_for(count, wanted_distance)
        words = [code.encode(value) for value in range(count)]
        assert code.length == wanted_length
        assert min((a ^ b).bit_count() for a, b in combinations(words, 2)) >= wanted_distance


@pytest.mark.parametrize(
    ("count", "t"), [(2, 1), (5, 1), (20, 1), (40, 1), (6, 2), (24, 2), (4, 3)]
)
def test_decoders_correct_every_error_within_their_radius(count, t):
    code = code_for(count, 2 * t + 1)
    loose, strict = Decoder(code, t), Decoder(code, t, strict=True)
    near = {code.encode(v) ^ error: v for v in range(code.size) for error in errors(code.length, t)}
    assert all(loose.decode(word) == strict.decode(word) == value for word, value in near.items())
    assert all(strict.decode(w) >> code.data_bits for w in range(1 << code.length) if w not in near)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("states", "outputs", "t"), [(1, 1, 1), (2, 1, 3), (5, 3, 1), (6, 2, 2), (18, 9, 1)]
)
def test_every_scheme_follows_the_table_and_is_proved(scheme, states, outputs, t):
    path, rows = random_kiss2(states, states, 2, outputs), random_rows(states, states, 2, outputs)
    options = {"scheme": scheme, "t": t, "search": 0.05}
    circuit, rng = circuit_of(path, **options), random.Random(0)
    words = [rng.choice(["00", "01", "10", "11"]) for _ in range(80)]
    state = circuit.reset
    for word, wanted in zip(words, follow_rows(rows, words), strict=True):
        state, seen = circuit.step(state, as_bits(word))
        assert seen == as_bits(wanted + "0" * (scheme == "detect"))
    assert unflip.prove(path, **options).proved


@pytest.mark.parametrize(
    ("scheme", "chung"), [("hamming", False), ("hamming", True), ("tmr", False)]
)
@pytest.mark.slow
def test_any_one_gate_error_beside_any_one_wrong_bit_is_masked(scheme, chung):
    hardened = unflip.harden("example:mod4.kiss2", scheme=scheme, chung=chung)
    circuit, exposed = circuit_of(hardened), set(unflip.prove(hardened).unprotected)
    assert {name for name in circuit.sites if name.startswith("vote_")} < exposed
    for code, word, site in product(
        hardened.state_codes.values(), (0, 1), sorted(set(circuit.sites) - exposed)
    ):
        right, wanted = circuit.step(as_bits(code), (word,))
        for place in range(len(code)):
            loaded, seen = circuit.step(flipped(as_bits(code), [place]), (word,), (site,))
            wrong = [a != b for a, b in zip(loaded, right, strict=True)]
            assert seen == wanted
            assert (
                max(sum(wrong[i : i + 3]) for i in (0, 3)) <= 1
                if scheme == "tmr"
                else sum(wrong) <= 1
            )


def test_chungs_cones_share_no_gate_not_even_an_inverter():
    circuit = circuit_of(random_kiss2(1, states=7, outputs=1), chung=True)
    reads = {name: fanin for name, fanin, _ in circuit.gates}

    def cone(net):
        return {net}.union(*map(cone, reads[net])) if net in reads else set()

    copies = {net for name in reads if name.startswith("vote_") for net in reads[name]}
    cones = [cone(net) for net in [*(d for d, _, _ in circuit.latches), *copies]]
    assert len(cones) == 6 + 3
    assert all(a.isdisjoint(b) for a, b in combinations(cones, 2))


@pytest.mark.parametrize("scheme", SCHEMES[:-1])
def test_no_register_stays_in_an_illegal_word(scheme):
    hardened = unflip.harden(random_kiss2(2, states=5, inputs=1), scheme=scheme)
    circuit, legal = circuit_of(hardened), set(map(as_bits, hardened.state_codes.values()))
    for word in product((0, 1), repeat=len(circuit.latches)):
        assert circuit.step(word, (word[0],))[0] in legal


@pytest.mark.parametrize(
    ("scheme", "t"), [("correct", 1), ("hamming", 1), ("detect", 1), ("detect", 2), ("none", 1)]
)
def test_illegal_words_raise_the_alarm_and_lead_to_the_safe_state(scheme, t):
    corrects = scheme in ("correct", "hamming")
    hardened = unflip.harden(random_kiss2(3), scheme=scheme, t=t, safe_state="s3", alarm=corrects)
    circuit, codes = circuit_of(hardened), list(map(as_bits, hardened.state_codes.values()))
    for word in product((0, 1), repeat=len(circuit.latches)):
        distance = min(sum(a != b for a, b in zip(word, code, strict=True)) for code in codes)
        loaded, seen = circuit.step(word, (0, 1))
        lost = distance > corrects
        assert seen[2:] == ((lost, distance == 1) if corrects else (lost,) * (scheme == "detect"))
        assert not lost or loaded == as_bits(hardened.state_codes["s3"])


@pytest.mark.parametrize(
    ("scheme", "t"),
    [
        ("tmr", 1),
        ("tmr", 2),
        ("local", 1),
        ("local", 2),
        ("correct", 1),
        ("correct", 2),
        ("detect", 1),
        ("detect", 3),
        ("element", 1),
    ],
)
def test_schemes_on_netlists_survive_upsets_in_every_cycle(scheme, t):
    path = random_bench(t, inputs=3, flops=14, gates=40, outputs=4)
    plain, circuit, rng = (
        circuit_of(path, scheme="none"),
        circuit_of(path, scheme=scheme, t=t),
        random.Random(0),
    )
    good, state = plain.reset, circuit.reset
    for _ in range(60):
        word, upsets = tuple(rng.getrandbits(1) for _ in range(3)), rng.sample(range(len(state)), t)
        good, wanted = plain.step(good, word)
        if scheme == "detect":
            loaded, seen = circuit.step(flipped(state, upsets), word)
            assert (loaded, seen[-1]) == (circuit.reset, 1)
        state, seen = circuit.step(state if scheme == "detect" else flipped(state, upsets), word)
        assert seen == wanted + (0,) * (scheme == "detect")
    assert unflip.prove(path, scheme=scheme, t=t).proved


@pytest.mark.parametrize("scheme", ["tmr", "local", "correct", "hamming"])
def test_registers_can_be_left_out_by_name(scheme):
    found = unflip.prove("example:uart_rx.v", scheme=scheme, exclude=["data", "count[0]"])
    assert found.proved
    assert {
        name for name in found.unprotected if name.startswith(("count[", "state", "timer"))
    } == {"count[0]"}
    with pytest.raises(unflip.BadInput, match="no register called stat; did you mean state"):
        unflip.harden("example:uart_rx.v", scheme=scheme, register="stat")


@pytest.mark.parametrize("scheme", ["hamming", "tmr"])
def test_unvoted_copies_leave_no_single_voter(scheme):
    options = {"scheme": scheme, "unvoted": True}
    circuit = circuit_of("example:counter.kiss2", **options)
    assert circuit.outputs == ["y_copy0[0]", "y_copy1[0]", "y_copy2[0]"]
    assert unflip.prove("example:counter.kiss2", **options).unprotected == ["clk", "rst", "x[0]"]
    high, low = (
        unflip.predict("example:counter.kiss2", gate_error=a, **options).mttf for a in (1e-9, 1e-10)
    )
    assert low / high == pytest.approx(100, rel=1e-6)


def test_many_outputs_are_coded_in_groups():
    hardened = unflip.harden(random_kiss2(4, states=12, outputs=56), search=0, chung=True)
    cones = {gate.cone for gate in hardened._claimed.netlist.gates if gate.cone.startswith("z")}
    assert (
        max(int(cone.split("_")[1]) for cone in cones)
        < 7
        < len({cone.split("_")[0] for cone in cones})
    )


def test_the_users_own_codes_are_used_and_checked():
    codes = {"S0": "11011", "S1": "11100", "S2": "00111", "S3": "00000"}
    for scheme in ("none", "hamming", "correct", "detect"):
        assert unflip.harden("example:mod4.kiss2", scheme=scheme, codes=codes).state_codes == codes
        assert unflip.prove("example:mod4.kiss2", scheme=scheme, codes=codes).proved
    with pytest.raises(
        unflip.BadInput,
        match=(
            r"S0 \(11011\) and S3 \(11000\) differ in 2 bits|S1 \(11100\) and S3 \(11000\) "
            r"differ in 1"
        ),
    ):
        unflip.harden("example:mod4.kiss2", codes=codes | {"S3": "11000"})


def test_states_are_minimised_only_on_request():
    rows = ["0 a b 0", "1 a c 0", "- b a 1", "0 c a 1", "1 c a 1", "- lost a 0"]
    path = write("twins.kiss2", "\n".join([".i 1", ".o 1", *rows]))
    assert list(unflip.harden(path).state_codes) == ["a", "b", "c", "lost"]
    small = unflip.harden(path, minimise_states=True)
    assert list(small.state_codes) == ["a", "b"]
    assert behaviour(small._claimed.netlist) == behaviour(path)
    assert unflip.prove(small).proved


@pytest.mark.parametrize("scheme", ["none", "hamming", "tmr"])
def test_free_entries_are_filled_once_and_keep_what_is_specified(scheme):
    path, rows = random_kiss2(6, states=6, outputs=3), random_rows(6, states=6, outputs=3)
    hardened = unflip.harden(path, scheme=scheme, unspecified="free")
    circuit, codes = circuit_of(hardened), hardened.state_codes
    for word, state, target, shown in rows:
        loaded, seen = circuit.step(as_bits(codes[state]), as_bits(word))
        assert loaded == as_bits(codes[target])
        assert all(mark in ("-", str(bit)) for mark, bit in zip(shown, seen, strict=True))
    assert unflip.prove(hardened).proved
    assert hardened.gates < unflip.harden(path, scheme=scheme).gates


def test_the_search_shrinks_the_logic():
    sizes = [
        unflip.harden("example:jtag_tap.csv", scheme="none", search=seconds)._claimed.netlist
        for seconds in (0, 0.5)
    ]
    plain, searched = (sum(len(gate.fanin) for gate in netlist.gates) for netlist in sizes)
    assert searched < plain


@pytest.mark.slow
def test_the_same_input_gives_the_same_bytes(tmp_path):
    for folder, hash_seed in (("a", "1"), ("b", "2")):
        for design in ("example:frenkel.kiss2", "example:uart_rx.v"):
            command = [sys.executable, "-m", "unflip", "harden", design, "-o", folder]
            subprocess.run(
                ["env", f"PYTHONHASHSEED={hash_seed}", *command], check=True, capture_output=True
            )
    first, second = (
        {path.name: path.read_bytes() for path in (tmp_path / folder).iterdir()} for folder in "ab"
    )
    assert len(first) == 5
    assert first == second


def test_an_option_with_no_effect_is_refused():
    with pytest.raises(unflip.BadInput, match="scheme correct has no use for --unvoted"):
        unflip.harden("example:mod4.kiss2", scheme="correct", unvoted=True)


@pytest.mark.parametrize("seed", range(3))
def test_a_large_cover_is_minimised_in_parts(seed, monkeypatch):
    monkeypatch.setattr(espresso, "_MAX_CUBES", 10)
    monkeypatch.setattr(espresso, "_PART", 7)
    rng = random.Random(seed)
    values = [[rng.choice("011-") for _ in range(64)] for _ in range(3)]
    ones, free = (
        [[Cube.point(word, 6) for word in range(64) if own[word] == mark] for own in values]
        for mark in "1-"
    )
    for own, cover in zip(values, espresso.minimise(6, ones, free), strict=True):
        for word, value in enumerate(own):
            assert value in ("-", str(int(any(word & c.care == c.value for c in cover))))
