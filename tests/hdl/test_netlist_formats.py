"""`.bench`, BLIF and Yosys JSON; every writer's round trip; and damaged files."""

import contextlib
import random
from pathlib import Path

import pytest
from pytest import approx

import unflip
from unflip.rtl_gen.targets.yosys import run_yosys

from ..conftest import EXAMPLES, write
from ..samples import behaviour, random_bench, random_kiss2, source_of

COUNTER = (EXAMPLES / "counter.bench").read_text()
BLIF = ".model c\n.inputs x\n.outputs y\n{}\n.names x s y\n11 1\n.names x s n\n01 1\n10 1\n.end\n"


@pytest.mark.parametrize(
    "text",
    [
        "A counter\n" + COUNTER.lower() + "OUTPUT(y)\n",
        BLIF.format(".latch n s"),
        BLIF.format(".latch n s 2\n.wire_load_slope 0.00\n.default_input_arrival 0 0"),
        BLIF.format(".latch n s re NIL 0"),
        BLIF.format(".inputs clock\n.latch n \\\n s re clock"),
        BLIF.format(".clock clock\n.latch n s fe clock 3"),
        BLIF.format(".latch n s 0").replace(".end", ".exdc\n.inputs x\n.names x y\n1 1\n.end"),
        ".MODEL top\n.inputs x\n.outputs y\n.subckt half a=x b=s c=y s=n\n.latch n s 0\n.end\n\n"
        ".model half\n.inputs a b\n.outputs c s\n.names a b c\n0- 0\n-0 0\n.names a b t\n00 "
        "0\n11 0\n.conn t s\n.end\n",
    ],
)
def test_forms_of_one_netlist_are_known_by_content(text):
    assert behaviour(write("design.txt", text)) == behaviour("example:counter.bench")


def test_an_undriven_net_is_a_warning_only_if_it_reaches_nothing():
    (warning,) = unflip.load(write("c.bench", COUNTER + "spare = NOT(nowhere)\n")).warnings
    assert warning.startswith("c.bench:9: nothing drives nowhere")
    with pytest.raises(unflip.BadInput, match=r"c.bench:6: nothing drives nowhere, which reaches"):
        unflip.load(write("c.bench", COUNTER.replace("OR(x, s)", "OR(x, nowhere)")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (COUNTER + "c = NOT(x)\n", ":9: c is driven here and at line 6"),
        (COUNTER.replace("NOT(y)", "NOT(n)"), r"combinational loop through (n -> b|b -> n)"),
        (COUNTER.replace("NOT(y)", "NOT(y, x)"), ":7: this NOT has 2 inputs"),
        (COUNTER.replace("NOT", "MUX"), ":7: MUX is no gate type"),
        (BLIF.format(".latch n s ah x 0"), ":4: s is a latch of type ah"),
        (BLIF.format(".subckt ram a=n q=s"), ":4: ram_0 is a ram, which is a black box"),
        (BLIF.format(".subckt c x=n y=s"), "c contains itself"),
        (BLIF.format(".latch n s").replace("10 1", "10 0"), ":9: write this row as"),
        ('{"modules": {"m": {"ports": 3}}}', "not laid out as Yosys"),
        ('{"modules":\n {', ":2: not valid JSON"),
    ],
)
def test_bad_netlists(text, message):
    with pytest.raises(unflip.BadInput, match=message):
        unflip.load(write("design.txt", text))


def test_gates_on_two_clocks_are_read_but_cannot_be_written_back():
    design = write("two.blif", BLIF.format(".inputs a b\n.latch n s re a\n.latch n t re b"))
    assert "1 flip-flops are clocked by the rising edge of b." in unflip.info(design).assumptions
    with pytest.raises(unflip.BadInput, match=r"more than one clock edge.*harden its RTL"):
        unflip.harden(design)


@pytest.mark.parametrize(
    ("commands", "suffix"),
    [
        ("proc; write_json", "json"),
        ("synth; write_json", "json"),
        ("synth; write_blif", "blif"),
        ("synth -lut 4; write_blif", "blif"),
        ("synth_ice40; write_json", "json"),
        ("synth_ecp5; write_json", "json"),
    ],
)
def test_what_yosys_writes(commands, suffix):
    files = {"u.v": (EXAMPLES / "uart_rx.v").read_text().replace("= 4", "= 2")}
    path = (
        run_yosys(
            "test", files, f"read_verilog u.v; hierarchy -top uart_rx; {commands} out.{suffix}"
        )
        / f"out.{suffix}"
    )
    wanted = behaviour(source_of("example:uart_rx.v", parameter={"CYCLES_PER_BIT": 2}))
    assert len(set(wanted)) > 20
    assert behaviour(path) == wanted
    assert source_of(path).interface.reset == "rst_n"


@pytest.mark.parametrize("form", ["kiss2", "csv", "tsv", "xlsx"])
@pytest.mark.parametrize("seed", range(4))
def test_tables_round_trip(form, seed):
    path = (
        "example:frenkel.kiss2"
        if seed == 3
        else random_kiss2(seed, inputs=1 + seed, outputs=3 - seed)
    )
    before, after = source_of(path), source_of(unflip.convert(path, to=form).path)
    assert (after.states, after.inputs, after.outputs) == (
        before.states,
        before.inputs,
        before.outputs,
    )
    assert after.open_counts() == before.open_counts()
    assert behaviour(after) == behaviour(before)


@pytest.mark.parametrize("form", ["blif", "bench", "json", "v", "kiss2", "csv"])
@pytest.mark.parametrize("seed", range(3))
def test_netlists_round_trip(form, seed):
    path = [
        random_bench(seed, 3, 4, 20, 3),
        "example:arbiter.py",
        write("one.blif", BLIF.format(".latch n s 1")),
    ][seed]
    assert behaviour(unflip.convert(path, to=f"again.{form}").path) == behaviour(path)


@pytest.mark.parametrize(("form", "scheme"), [("blif", "hamming"), ("bench", "local")])
def test_a_hardened_design_round_trips_gate_for_gate(form, scheme):
    """A `.bench` has the wide XORs of `hamming` as several gates."""
    path = unflip.convert("example:mod4.kiss2", scheme=scheme, to=form).path
    again = unflip.predict(path, gate_error=1e-3).mttf
    direct = unflip.predict("example:mod4.kiss2", scheme=scheme, gate_error=1e-3).mttf
    assert again == approx(direct, rel=1e-12)


@pytest.mark.parametrize("form", ["kiss2", "csv", "xlsx", "blif", "bench", "json", "toml", "vcd"])
def test_damaged_files_give_clean_errors(form):
    if form == "toml":
        data = b'design = "x.kiss2"\nscheme = "tmr"\nt = 1\nat = [1, 2]\n[input_bit]\nx = 0.5\n'
        write("x.kiss2", (EXAMPLES / "counter.kiss2").read_text())
    elif form == "vcd":
        data = (
            b"$scope module t $end\n$var wire 1 ! clk $end\n$var wire 1 # x $end\n$upscope "
            b"$end\n$enddefinitions $end\n#0\n0!\nb1 #\n#1\n1!\n#2\n0!\n0#\n#3\n1!\n"
        )
    else:
        data = unflip.convert("example:mod4.kiss2", to=form).path.read_bytes()
    rng, refused, path = random.Random(0), 0, Path(f"damaged.{form}")
    for _ in range(150):
        damaged = bytearray(data)
        for _ in range(rng.randint(1, 3)):
            at, other = rng.randrange(len(damaged) + 1), rng.randrange(len(data))
            damaged[at : at + rng.choice((0, 1, 1, 9, 10**6))] = rng.choice(
                [b"", rng.randbytes(1), data[other : other + rng.randint(1, 12)]]
            )
        path.write_bytes(damaged)
        refused += 1
        with contextlib.suppress(unflip.BadInput, unflip.TooLarge):
            _ = (
                unflip.predict("example:counter.bench", trace=path)
                if form == "vcd"
                else unflip.harden(path, scheme="tmr", search=0)
            )
            refused -= 1
    assert 30 < refused <= 150


@pytest.mark.slow
def test_deep_logic_needs_no_recursion():
    chain = [
        f"n{i + 1} = NOT(n{i})" if i % 50 else f"n{i + 1} = XOR(n{i}, x)"
        for i in reversed(range(20_000))
    ]
    path = write(
        "deep.bench", "\n".join(["INPUT(x)", "OUTPUT(n20000)", "n0 = DFF(n20000)", *chain])
    )
    assert unflip.harden(path).gates > 60_000
    assert unflip.prove(path).proved
    assert unflip.predict(path, upset_rate=1e-6).mttf == approx(1e6 + 1)


def test_a_hierarchy_that_would_explode_is_refused_at_once():
    models = [
        f".model m{i}\n.inputs a\n.outputs y\n.subckt m{i + 1} a=a y=t\n.subckt m{i + 1} a=t "
        "y=y\n.end"
        for i in range(60)
    ]
    with pytest.raises(unflip.TooLarge, match="past the limits"):
        unflip.load(
            write(
                "bomb.blif",
                "\n".join([*models, ".model m60\n.inputs a\n.outputs y\n.names a y\n0 1\n.end"]),
            )
        )


def test_every_corpus_file_loads(corpus):
    found = {path.name: unflip.info(path) for path in corpus.glob("*/*")}
    assert len(found) == 56
    assert (found["scf.kiss2"].inputs, found["scf.kiss2"].states, found["s298.kiss2"].states) == (
        27,
        121,
        218,
    )
    assert [
        name
        for name, info in found.items()
        if any("nothing drives" in text for text in info.warnings)
    ] == ["s400.bench"]
    assert behaviour(corpus / "blif" / "s27.blif") == behaviour(corpus / "iscas89" / "s27.bench")
    assert behaviour(corpus / "blif" / "bbtas.blif") == behaviour(corpus / "kiss2" / "bbtas.kiss2")
