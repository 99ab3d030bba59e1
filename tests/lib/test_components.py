# amaranth: UnusedElaboratable=no
"""The codes, the voter, the register and the synchroniser."""

import random
from itertools import combinations

import pytest
from amaranth.hdl import Cat, Mux, Signal
from amaranth.lib.wiring import In, Out

import unflip
from unflip import lib

from .induction import Circuit, Harness, weight

# Each code, with its length and its least distance from the tables of the best known codes.
CODES = {
    "hamming": (lib.Code.hamming(4), 7, 3),
    "two errors": (lib.Code.hamming(2, corrects=2), 8, 5),
    "secded": (lib.Code.secded(4), 8, 4),
    "parity": (lib.Code.parity(5), 6, 2),
    "repetition": (lib.Code.repetition(1, copies=5), 5, 5),
    "non-linear": (lib.Code.shortest(20), 8, 3),
    "own words": (lib.Code.containing([0b11100, 0b00111, 0b11011], 5), 5, 3),
}


@pytest.mark.parametrize("name", CODES)
def test_the_model_finds_the_nearest_code_word(name):
    code, width, distance = CODES[name]
    words = [code.encode(data) for data in range(code.size)]
    assert code.width == width
    assert min((a ^ b).bit_count() for a, b in combinations(words, 2)) == distance
    for word in range(1 << width):
        apart, nearest = min(((word ^ other).bit_count(), n) for n, other in enumerate(words))
        decoded = code.decode(word)
        if apart <= code.corrects:
            assert decoded == (nearest, apart > 0, False)
        else:
            assert decoded[1:] == (False, True)


@pytest.mark.slow
def test_the_hardware_is_the_model_on_every_word():
    members = {"i": In(8)}
    for number, (code, _, _) in enumerate(CODES.values()):
        members |= {f"word{number}": Out(code.width), f"decoded{number}": Out(code.data_width + 2)}

    def describe(m, top):
        for number, (code, _, _) in enumerate(CODES.values()):
            encoder, corrector = code.encoder(), code.corrector()
            m.submodules += [encoder, corrector]
            decoded = Cat(corrector.uncorrectable, corrector.corrected, corrector.data)
            m.d.comb += [
                encoder.data.eq(top.i),
                corrector.word.eq(top.i),
                getattr(top, f"word{number}").eq(encoder.word),
                getattr(top, f"decoded{number}").eq(decoded),
            ]

    circuit = Circuit(Harness(members, describe))
    for value in range(256):
        seen = circuit.evaluate(i=value)
        for number, (code, _, _) in enumerate(CODES.values()):
            data, corrected, uncorrectable = code.decode(value % (1 << code.width))
            assert seen[f"decoded{number}"] == data << 2 | corrected << 1 | uncorrectable
            assert value >= code.size or seen[f"word{number}"] == code.encode(value)


@pytest.mark.parametrize(
    ("data_width", "width", "ones"), [(16, 22, 54), (32, 39, 103), (64, 72, 216)]
)
def test_secded_has_the_size_of_hsiaos_codes(data_width, width, ones):
    """Columns of weight 1, then all those of weight 3, then weight 5: 8 + 3 * 56 + 5 * 8 = 216."""
    code = lib.Code.secded(data_width)
    checks = width - data_width
    columns = [code.encode(1 << bit) % (1 << checks) for bit in range(data_width)]
    assert code.width == width
    assert checks + sum(column.bit_count() for column in columns) == ones
    rng = random.Random(0)
    data = rng.getrandbits(data_width)
    assert code.encode(data) >> checks == data
    for first, second in combinations(range(width), 2):
        assert code.decode(code.encode(data) ^ 1 << first ^ 1 << second).uncorrectable


@pytest.mark.slow
def test_the_secded_codec_is_proved_for_all_data_and_all_errors_of_two_bits():
    code = lib.Code.secded(16)

    def describe(m, top):
        encoder, corrector = code.encoder(), code.corrector()
        m.submodules += [encoder, corrector]
        wrong = weight(top.error)
        right = corrector.data == top.data
        flags = Cat(corrector.corrected, corrector.uncorrectable)
        m.d.comb += [
            encoder.data.eq(top.data),
            corrector.word.eq(encoder.word ^ top.error),
            top.ok.eq((wrong > 2) | (flags == wrong) & (right | (wrong == 2))),
        ]

    members = {"data": In(code.data_width), "error": In(code.width), "ok": Out(1)}
    assert Circuit(Harness(members, describe)).verdict(depth=0) == "holds"


def test_the_voter_counts_each_bit():
    """The other form is in each repetition code, and in the machines."""
    circuit = Circuit(lib.Voter(2, 5, product_of_sums=True))
    for word in range(1 << 10):
        copies = [word >> 2 * copy & 3 for copy in range(5)]
        wanted = sum(1 << bit for bit in (0, 1) if sum(c >> bit & 1 for c in copies) >= 3)
        assert circuit.evaluate(**{f"i__{n}": c for n, c in enumerate(copies)})["o"] == wanted


@pytest.mark.parametrize(
    "code", [lib.Code.repetition(3), lib.Code.secded(4), lib.Code.hamming(2, 2)], ids=repr
)
def test_the_register_masks_upsets_in_every_cycle(code):
    def describe(m, top):
        m.submodules.register = register = lib.Register(code, init=2)
        golden = Signal(code.data_width, init=2)
        m.d.sync += golden.eq(Mux(top.en, top.d, golden))
        wrong = weight(register.word ^ code.encode_value(golden))
        flags = Cat(register.corrected, register.uncorrectable)
        m.d.comb += [
            register.d.eq(top.d),
            register.en.eq(top.en),
            top.ok.eq((register.q == golden) & (wrong <= code.corrects) & (flags == wrong.any())),
        ]

    circuit = Circuit(Harness({"d": In(code.data_width), "en": In(1), "ok": Out(1)}, describe))
    flops = circuit.register_flops()
    assert len(flops) == code.width
    assert circuit.verdict(1, flops, code.corrects) == "holds"
    assert circuit.verdict(1, flops, code.corrects + 1) == "fails"


def test_an_uncorrectable_word_is_not_passed_off_as_good():
    def describe(m, top):
        m.submodules.register = register = lib.Register(lib.Code.secded(4), reset_less=True)
        was_lost = Signal(reset_less=True)
        m.d.sync += was_lost.eq(register.uncorrectable & ~top.en)
        m.d.comb += [
            register.d.eq(top.d),
            register.en.eq(top.en),
            top.ok.eq(register.uncorrectable | ~was_lost),
        ]

    assert Circuit(Harness({"d": In(4), "en": In(1), "ok": Out(1)}, describe)).verdict() == "holds"


def test_the_synchroniser_masks_any_upsets_in_one_chain():
    def describe(m, top):
        m.submodules.crossing = crossing = lib.Synchroniser(2, stages=3, init=1)
        golden = Signal(6, init=0b010101, reset_less=True)
        m.d.sync += golden.eq(Cat(top.i, golden))
        m.d.comb += [crossing.i.eq(top.i), top.ok.eq(crossing.o == golden[4:])]

    circuit = Circuit(Harness({"i": In(2), "ok": Out(1)}, describe))
    netlist = circuit.netlist
    # A chain is what one input of the voter depends on.
    chains = [
        netlist.influence(circuit.nets(f"crossing.voter.i__{copy}", 2)) & set(netlist.flop_nets)
        for copy in range(3)
    ]
    assert len(set().union(*chains)) == 18
    for chain in chains:
        assert circuit.verdict(3, chain, budget=6) == "holds"
    assert circuit.verdict(3, chains[0] | chains[1], budget=2) == "fails"


def test_only_combinational_logic_can_be_kept():
    def describe(m, top):
        m.d.sync += top.o.eq(~top.o)

    with pytest.raises(unflip.BadInput, match="Harness uses the clock domain sync"):
        lib.to_verilog(lib.Kept(Harness({"o": Out(1)}, describe)), ports=[])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lib.Voter(1, 4), "odd number"),
        (lambda: lib.Code.secded(0), "1 or more"),
        (lambda: lib.Code.hamming(4, 9), "cannot correct 9"),
        (lambda: lib.Code.secded(4).encode(16), "0 to 15"),
        (lambda: lib.Code.secded(4).decode(256), "8 bits"),
        (lambda: lib.Code.containing([0b000, 0b011], 3), "000 and 011 differ in 2 bits"),
        (lambda: lib.Synchroniser(stages=1), "2 or more"),
    ],
)
def test_bad_arguments_are_explained(make, message):
    with pytest.raises(unflip.BadInput, match=message):
        make()
