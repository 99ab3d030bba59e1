"""Both minimisers against brute force, and what depends on which one is in use."""

import json
import random
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import unflip
from unflip.hdl.cubes import Cube
from unflip.rtl_gen import schemes
from unflip.rtl_gen.logic import espresso

from ..conftest import ROOT, cli, write

needs_pyeda = pytest.mark.skipif(not espresso.pyeda_version(), reason="pyeda is not installed")


@pytest.fixture(params=["builtin", pytest.param("pyeda", marks=needs_pyeda)])
def minimiser(request, monkeypatch):
    monkeypatch.setenv("UNFLIP_MINIMISER", request.param)
    return request.param


@pytest.fixture
def builtin(monkeypatch):
    monkeypatch.setenv("UNFLIP_MINIMISER", "builtin")


def random_cubes(rng, width, most):
    texts = ["".join(rng.choices("0011-", k=width)) for _ in range(rng.randint(0, most))]
    return [Cube.parse(text) for text in texts]


def words(cubes, width):
    return {word for word in range(1 << width) if any(cube.holds(word) for cube in cubes)}


def random_problem(seed):
    rng = random.Random(seed)
    width, count = rng.randint(0, 7), rng.randint(1, 4)
    ones = [random_cubes(rng, width, 20) for _ in range(count)]
    return width, ones, [random_cubes(rng, width, 4) for _ in range(count)]


def random_table(seed):
    rng = random.Random(seed)
    rows = [
        f"{word:02b} s{state} s{rng.randrange(10)} {''.join(rng.choices('01-', k=3))}"
        for state in range(10)
        for word in range(4)
        if word == 0 or rng.random() < 0.9
    ]
    return write(f"table{seed}.kiss2", "\n".join([".i 2", ".o 3", *rows, ""]))


def test_a_cover_holds_the_ones_and_no_zero(minimiser):
    for seed in range(200):
        width, ones, free = random_problem(seed)
        for on, either, cover in zip(ones, free, espresso.minimise(width, ones, free), strict=True):
            assert words(cover, width) - words(either, width) == (
                words(on, width) - words(either, width)
            ), seed


def test_an_interpolation_has_the_given_values(minimiser):
    rng = random.Random(1)
    for _ in range(100):
        width, count = rng.randint(1, 8), rng.randint(1, 4)
        given = rng.sample(range(1 << width), rng.randint(1, min(40, 1 << width)))
        points = {word: rng.choices((0, 1), k=count) for word in given}
        covers = espresso.interpolate(width, count, points)
        for word, values in points.items():
            assert [any(cube.holds(word) for cube in cover) for cover in covers] == values


def test_a_builtin_cover_has_no_spare_cube_or_literal(builtin):
    for seed in range(100):
        width, (on, *_), (either, *_) = random_problem(seed)
        (cover,) = espresso.minimise(width, [on], [either])
        for cube in cover:
            assert not words(on, width) <= words(set(cover) - {cube}, width), seed
            for bit in (1 << place for place in range(width) if cube.care >> place & 1):
                wider = Cube(cube.care ^ bit, cube.value & ~bit)
                assert not words([wider], width) <= words(on + either, width), seed


def test_the_builtin_minimiser_shares_cubes_and_lists_no_words(builtin):
    """ab + c and ab + d share ab, among 60 variables that they do not read."""
    ab, c, d, abc, not_c = (
        Cube.parse(text + "-" * 60) for text in ("11--", "--1-", "---1", "111-", "110-")
    )
    covers = espresso.minimise(64, [[abc, not_c, c], [ab, d]])
    assert [set(cover) for cover in covers] == [{ab, c}, {ab, d}]


def test_a_cube_may_have_more_literals_than_python_has_levels_of_recursion(builtin):
    cube = Cube.parse("10" * 550)
    assert espresso.minimise(1100, [[cube]]) == [(cube,)]


def test_the_order_of_the_cubes_does_not_matter(builtin):
    for seed in range(30):
        width, ones, free = random_problem(seed)
        backwards = espresso.minimise(width, [own[::-1] for own in ones], free)
        assert espresso.minimise(width, ones, free) == backwards


@pytest.mark.parametrize(
    "options",
    [
        *({"scheme": name} for name in schemes.SCHEMES),
        {"scheme": "hamming", "chung": True},
        {"scheme": "correct", "t": 2, "unspecified": "free", "safe_state": "s1"},
    ],
    ids=str,
)
def test_every_scheme_proves_with_the_builtin_minimiser(builtin, options):
    proof = unflip.prove(random_table(0), search=0.05, **options)
    assert (proof.proved, proof.minimiser) == (True, "builtin")


def upset_pyeda():
    """Any call of its own moves Espresso to its other order of the cubes."""
    from pyeda.boolalg import espresso as theirs

    theirs.espresso(2, 1, [((1, 2), (1,)), ((2, 1), (1,))])
    espresso._by_pyeda.cache_clear()


@needs_pyeda
def test_a_cover_does_not_depend_on_earlier_calls(monkeypatch):
    monkeypatch.setenv("UNFLIP_MINIMISER", "pyeda")
    for seed in range(100):
        first = espresso.minimise(*random_problem(seed))
        upset_pyeda()
        assert espresso.minimise(*random_problem(seed)) == first, seed


@needs_pyeda
def test_a_cover_does_not_depend_on_how_others_set_espresso_up(monkeypatch):
    from pyeda.boolalg import espresso as theirs

    monkeypatch.setenv("UNFLIP_MINIMISER", "pyeda")
    wanted = [espresso.minimise(*random_problem(seed)) for seed in range(30)]
    theirs.set_config(single_expand=True, use_super_gasp=True, skip_make_sparse=True)
    upset_pyeda()
    assert [espresso.minimise(*random_problem(seed)) for seed in range(30)] == wanted


# The same calls, made straight to pyeda in a new process. The first release worked so.
UNGUARDED = """
import sys, unflip
from unflip.rtl_gen.logic import pyeda_minimiser
pyeda_minimiser._is_turned = lambda: False
print(unflip.harden(sys.argv[1], scheme="hamming", search=0).blif.read_text(), end="")
"""


@needs_pyeda
@pytest.mark.slow
def test_a_design_always_has_the_gates_that_a_new_process_gives_it(monkeypatch):
    monkeypatch.setenv("UNFLIP_MINIMISER", "pyeda")
    # Few designs depend on the state that Espresso starts in. This one does.
    table = random_table(5)
    command = [sys.executable, "-c", UNGUARDED, table]
    wanted = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    for _ in range(2):
        hardened = unflip.harden(table, scheme="hamming", search=0)
        assert hardened.blif.read_text() == wanted
        upset_pyeda()


def test_a_result_and_its_report_name_the_minimiser(builtin):
    result = unflip.run("example:counter.kiss2", scheme="none", sim="native", jobs=1, trials=200)
    assert result.to_json()["minimiser"] == "builtin"
    assert "minimiser: builtin" in result.report.read_text()


@needs_pyeda
def test_a_hardened_design_keeps_its_minimiser(monkeypatch):
    monkeypatch.setenv("UNFLIP_MINIMISER", "builtin")
    options = {"scheme": "none", "search": 0}
    hardened = unflip.harden(random_table(4), **options)
    wanted = unflip.predict(hardened, gate_error=1e-9, method="floor")
    monkeypatch.setenv("UNFLIP_MINIMISER", "pyeda")
    found = unflip.predict(hardened, gate_error=1e-9, method="floor")
    assert (found.minimiser, found.mttf) == ("builtin", wanted.mttf)
    other = unflip.predict(random_table(4), gate_error=1e-9, method="floor", **options)
    assert other.mttf != wanted.mttf


@needs_pyeda
@pytest.mark.slow
def test_explores_workers_use_the_minimiser_of_the_run(monkeypatch):
    """Workers outlive a call, with the environment that they were started in."""
    gates = {}
    for minimiser in ("pyeda", "builtin"):
        monkeypatch.setenv("UNFLIP_MINIMISER", minimiser)
        options = {"scheme": "local", "t": 1, "search": 0, "sim": "native", "trials": 100}
        found = unflip.explore(random_table(4), jobs=2, **options)
        gates[minimiser] = {own.scheme: own.gates for own in found.candidates}["none"]
        assert gates[minimiser] == found.run.variants[0].gates
    assert gates["pyeda"] != gates["builtin"]


def test_doctor_names_the_minimiser_and_says_how_to_get_pyeda(minimiser):
    found = cli("doctor", "--json")
    assert found["minimiser"] == minimiser
    assert found["tools"]["pyeda"]["install"].endswith("pip install pyeda")


def test_a_minimiser_that_cannot_be_had_is_refused(monkeypatch):
    monkeypatch.setenv("UNFLIP_MINIMISER", "abc")
    assert "pyeda or builtin" in cli("harden", "example:counter.kiss2", status=2).stderr
    monkeypatch.setenv("UNFLIP_MINIMISER", "pyeda")
    monkeypatch.setattr(espresso, "pyeda_version", lambda: None)
    assert "pip install pyeda" in cli("harden", "example:counter.kiss2", status=3).stderr


def test_the_makefile_builds_pyeda_as_doctor_says_to():
    flags = espresso.INSTALL_PYEDA.split("'")[1]
    assert f"PYEDA_FLAGS := {flags}\n" in (ROOT / "Makefile").read_text()


@needs_pyeda
def test_campaigns_of_two_minimisers_are_kept_apart_with_a_warning(monkeypatch):
    def inject(minimiser):
        monkeypatch.setenv("UNFLIP_MINIMISER", minimiser)
        options = {"scheme": "none", "search": 0, "upset_rate": 0.01, "trials": 100, "jobs": 1}
        return unflip.inject(random_table(2), sim="native", output="campaign", **options)

    assert not inject("pyeda").warnings
    (chunk,) = Path("campaign").glob("chunks/*/*.json")
    chunk.write_text(json.dumps(json.loads(chunk.read_text()) | {"injected": 12345}))

    other = inject("builtin")
    assert other.injected != 12345
    assert "run with the minimiser pyeda" in other.warnings[0]
    again = inject("pyeda")
    assert again.injected == 12345
    assert "run with the minimiser builtin" in again.warnings[0]


def test_a_campaign_of_the_first_release_is_known_to_be_pyedas(builtin):
    shutil.copytree(ROOT / "tests" / "released" / "3f5a30d" / "campaign", "campaign")
    options = {"sim": "native", "upset_rate": 0.05, "trials": 100, "jobs": 1}
    result = unflip.inject("example:counter.kiss2", output="campaign", **options)
    assert "run with the minimiser pyeda" in result.warnings[0]
