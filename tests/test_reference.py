"""The generated reference is up to date, and describes the JSON that commands really print."""

import json
import re
import shlex
import tomllib
from pathlib import Path

import pytest

import unflip
import unflip.lib
from tools.reference import json_keys, pages, schema
from unflip.config import options, settings, units
from unflip.results.bits import Die
from unflip.results.run import Arrows
from unflip.results.stopped import Stopped

from .conftest import ROOT, cli, need, write

RECORDS = list(json_keys.homes())


def test_the_pages_are_up_to_date():
    written = pages.pages()
    stale = [
        page.name
        for page, text in written.items()
        if not page.is_file() or page.read_text() != text
    ]
    assert stale == [], "run `make reference`"
    assert set(pages.FOLDER.iterdir()) <= set(written)


def test_every_key_has_a_meaning_and_every_number_a_unit():
    for record in RECORDS:
        for key in schema.own_keys(record):
            where = f"{record.__name__}.{key.name}"
            assert key.meaning, f"{where} needs a docstring"
            numbers = [own for own in key.shape.walk() if own.kind in ("integer", "number")]
            assert all(own.unit for own in numbers), f"{where} needs a type from quantities.py"
            if any(own.nullable for own in key.shape.walk()):
                said = f"{key.meaning} {record.__doc__ if record is unflip.Proved else ''}"
                assert re.search("None|`inf`|`nan`|not finite", said), f"when is {where} null?"


def test_every_option_and_public_name_is_there():
    listed = re.findall(r"^\| `(-[-\w]+)", (pages.FOLDER / "options.md").read_text(), re.MULTILINE)
    groups = options.COMMANDS.values()
    assert set(listed) == {
        own.flag for group in groups for own in options.options_of(group).values()
    }
    text = (pages.FOLDER / "python.md").read_text()
    public = [*unflip.__all__, *unflip.lib.__all__]
    assert [name for name in public if not re.search(rf"[`.\[]{name}\b", text)] == []


def test_every_environment_variable_and_extra_is_there():
    text = (pages.DOCS / "reference.md").read_text() + (pages.DOCS / "install.md").read_text()
    folders = ("unflip", "hdl", "rtl_gen", "analysis", "cocotb_tests")
    source = "".join(path.read_text() for top in folders for path in (ROOT / top).rglob("*.py"))
    variables = set(re.findall(r'"(UNFLIP_[A-Z_]+)"', source))
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    assert "UNFLIP_CACHE" in variables
    names = variables | set(extras) - {"dev"}
    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_listed_units_are_read():
    text = (pages.FOLDER / "options.md").read_text()
    readers = {
        "frequency": units.hertz,
        "time": lambda value: units.cycles(value, 1e9),
        "fault rate": lambda value: units.per_cycle(value, 1e9),
    }
    for quantity, read in readers.items():
        row = re.search(rf"^\| A {quantity} .*", text, re.MULTILINE)[0]
        assert len({read(f"1{unit}") for unit in re.findall("`(.*?)`", row)}) == row.count("`") / 2


_PYTHON_TYPES = {
    "string": (str,),
    "path": (str,),
    "boolean": (bool,),
    "integer": (int,),
    "number": (int, float),
    "list": (list,),
    "tuple": (list,),
    "map": (dict,),
    "object": (dict,),
}


def mismatches(value, shape, where):
    """Each way in which a JSON value is not as the reference describes it."""
    if shape.kind == "value" or (value is None and shape.nullable):
        return
    if type(value) not in _PYTHON_TYPES[shape.kind]:
        yield f"{where} is {value!r}, which is no {shape.kind}"
    elif shape.choices and value not in shape.choices:
        yield f"{where} is {value!r}, which is not one of its choices"
    elif shape.kind == "number" and shape.unit in ("probability", "fraction"):
        if not -1e-9 <= value <= 1 + 1e-9:
            yield f"{where} is {value}, which is no {shape.unit}"
    elif shape.kind == "list":
        for item in value:
            yield from mismatches(item, shape.items[0], f"{where}[]")
    elif shape.kind == "tuple":
        for item, own in zip(value, shape.items, strict=True):
            yield from mismatches(item, own, f"{where}[]")
    elif shape.kind == "map":
        for name, item in value.items():
            if shape.keys is not None and name not in shape.keys:
                yield f"{where}.{name} is not described"
            yield from mismatches(item, shape.items[0], f"{where}.{name}")
    elif shape.kind == "object":
        keys = schema.all_keys(shape.record)
        yield from (f"{where}.{name} is not described" for name in value if name not in keys)
        for name, key in keys.items():
            if name in value:
                yield from mismatches(value[name], key.shape, f"{where}.{name}")
            elif not key.optional:
                yield f"{where}.{name} is missing"


def flaws(data, record):
    return list(mismatches(data, schema.shape_of(record), record.__name__))


@pytest.mark.parametrize(
    ("change", "flaw"),
    [
        ({"extra": 1}, "Prediction.extra is not described"),
        ({"t": 1.5}, "Prediction.t is 1.5, which is no integer"),
        ({"clock_hz": None}, "Prediction.clock_hz is None, which is no number"),
        ({"p_never": 50.0}, "Prediction.p_never is 50.0, which is no probability"),
        ({"starts": {"a": {"mttf": 1}}}, "Prediction.starts.a.variance is missing"),
        ({"formulas": {"F(z)": "1"}}, "Prediction.formulas.F(z) is not described"),
    ],
)
def test_a_result_that_differs_from_the_reference_is_noticed(change, flaw):
    data = unflip.predict("example:counter.bench").to_json()
    assert flaws(data | change, unflip.Prediction) == [flaw]


def beside_the_report(data):
    return json.loads(Path(data["report"]).with_suffix(".json").read_text())


TABLE, GATES = "example:counter.kiss2", "example:counter.bench"
NATIVE = "--sim native --jobs 1 --trials 200"
MISSION = "--clock 1MHz --upset-rate 100FIT --mission 1y --require-reliability 0.9"
WORKLOAD = f"{GATES} --workload inputs.csv"
FIFO = (
    "example:fifo.v --parameter WIDTH=2 --parameter ADDRESS_BITS=2 --memory-scheme secded "
    "--memory-scrub 1000 --memory-scrub-port spare"
)
ON_A_BOARD = f"{TABLE} --scheme tmr --board hx8k"
SIZE = f"size {TABLE} --reliability 0.999 --mission 1000 --element-reliability 0.9999"

QUICK = [
    ("doctor", unflip.Toolbox, 0),
    ("info missing.kiss2", Stopped, 2),
    (f"info {TABLE}", unflip.Info, 0),
    (f"info {GATES}", unflip.Info, 0),
    (f"convert {TABLE} --to csv", unflip.Converted, 0),
    (f"harden {TABLE}", unflip.Hardened, 0),
    (f"harden {TABLE} --copy-pins", unflip.Hardened, 0),
    (f"prove {TABLE} --alarm", unflip.Proved, 0),
    (f"predict {TABLE} {MISSION} --rank --each-start --quantile 0.5 --prism", unflip.Prediction, 0),
    (f"predict {TABLE} {MISSION} --method floor --quantile 0.5", unflip.Prediction, 0),
    (f"predict {TABLE} {MISSION} --method sampled --jobs 1", unflip.Prediction, 0),
    (f"predict {TABLE} --upset-rate 0 --clock 1MHz --quantile 0.5", unflip.Prediction, 0),
    (f"predict {GATES} --gate-error 0.01 --first-order", unflip.Prediction, 0),
    (f"predict {GATES} --intermittent c/1:0.01:0.5 --at 10", unflip.Prediction, 0),
    (f"predict {WORKLOAD} --upset-rate 1e-9 --jobs 1", unflip.Prediction, 0),
    (f"latency {GATES}", unflip.FaultRanking, 0),
    (f"latency {GATES} --fault c/1 --tables --prism", unflip.Latency, 0),
    (f"latency {GATES} --fault c/1 --transient 2", unflip.Latency, 0),
    (f"latency {TABLE} --workload inputs.csv", unflip.FaultRanking, 0),
    (f"latency {WORKLOAD} --fault c/1 --start steady", unflip.Latency, 0),
    (f"steady {GATES} --weight c/1=0.1 --sim native", unflip.SteadyState, 0),
    (f"inject {GATES} --upset-rate 0.001 --cycles 20 {NATIVE}", unflip.Injection, 0),
    (f"inject {GATES} --upset-rate 1e-15 --precision 0.1 {NATIVE}", unflip.Injection, 0),
    (f"inject {GATES} --all-faults --jobs 1", unflip.Coverage, 0),
    (f"inject {WORKLOAD} --all-faults --jobs 1", unflip.Coverage, 0),
    (f"{SIZE} --emit", unflip.Sizing, 0),
    (f"{SIZE} --voter-reliability 0.99", unflip.Sizing, 1),
    ("decompose example:definite.kiss2", unflip.Decomposition, 0),
    (
        "decompose example:mod4.kiss2 --components 2 --fault x/1 --sim native",
        unflip.Decomposition,
        0,
    ),
    (f"run {TABLE} --upset-rate 0 {NATIVE}", unflip.Run, 0),
]
SLOW = [
    (f"predict {GATES} --formula", unflip.Prediction, 0),
    (f"prove {TABLE} --budget 2", unflip.Proved, 1),
    (f"harden {FIFO}", unflip.Hardened, 0),
    (f"predict {FIFO} --upset-rate 1e-12", unflip.Prediction, 0),
    (f"inject {FIFO} --upset-rate 0 --memory-rate 0.01 {NATIVE}", unflip.Injection, 0),
    (f"inject {WORKLOAD} --all-upsets --jobs 1", unflip.Upsets, 0),
    (f"inject {WORKLOAD} --replay s@2 --sim icarus", unflip.Replay, 0),
    (f"run {WORKLOAD} {MISSION} {NATIVE}", unflip.Run, 0),
    (f"run {TABLE} --sim icarus --trials 200", unflip.Run, 0),
    (f"build {TABLE} --gates", unflip.Build, 0),
    (f"build {ON_A_BOARD}", unflip.Build, 0),
    (f"bits {ON_A_BOARD} --replay 5,5,0,0", unflip.Bits, 0),
    (f"predict {ON_A_BOARD} --config-rate 1e-15 --scrub 1000 --clock 1MHz", unflip.Prediction, 0),
    (f"explore {TABLE} --scheme tmr -t 1 {NATIVE}", unflip.Exploration, 0),
]


@pytest.mark.parametrize(
    ("call", "record", "status"),
    [
        *(pytest.param(*case, id=case[0]) for case in QUICK),
        *(pytest.param(*case, id=case[0], marks=pytest.mark.slow) for case in SLOW),
    ],
)
def test_a_real_result_is_as_described(call, record, status):
    command, *words = shlex.split(call)
    if "icarus" in words:
        need("iverilog")
    write("inputs.csv", "x\n" + "\n".join("1101000111010010"))
    data = cli(command, *words, "--json", status=status)
    assert flaws(data, record) == []
    assert record is Stopped or record in schema.results_of(command)

    if record is unflip.Run and data["transitions"]:
        assert flaws(beside_the_report(data)["arrows"], Arrows) == []
    if record is unflip.Bits:
        assert flaws(beside_the_report(data)["die"], Die) == []
    chooses_scheme = command == "size" or "--scheme" in words or "--copy-pins" in words
    if "scheme" in data and not chooses_scheme:
        stated = settings.default_of(command, "scheme").split()
        assert data["scheme"] == stated[0 if words[0].endswith("kiss2") else -1]


def test_every_result_has_a_call():
    returned = {own for command in options.COMMANDS for own in schema.results_of(command)}
    assert returned <= {record for _, record, _ in QUICK + SLOW}
