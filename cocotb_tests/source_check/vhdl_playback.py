"""Playing input words into a VHDL entity in GHDL, and recording its outputs."""

import re
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ...hdl.formats.printed import run_in
from ...hdl.formats.vhdl.black_boxes import Component
from ...hdl.formats.vhdl.conversions import Conversions, architecture_context, indented
from ...hdl.formats.vhdl.entity import EntityPin
from ...hdl.formats.vhdl.ghdl import first_error
from ...hdl.formats.vhdl.reader import VhdlOriginal
from ...hdl.formats.vhdl.shapes import StdLogic
from ...hdl.host.errors import ToolError
from .vhdl_stand_ins import LIBRARY, WORD

_BENCH = "unflip_playback"
_WORDS_FILE, _SAMPLES_FILE = f"{_BENCH}.in", f"{_BENCH}.out"
# Random inputs break the design's own assumptions, and that is no reason to stop.
_RUN_OPTIONS = ("--assert-level=none", "--ieee-asserts=disable", "--max-stack-alloc=0")
# A run that dies, as of a division by zero, is tried again without the inputs that killed it.
_RETRIES = 20
_SKIPPED_CYCLES = 24  # Inputs are held for about this long.
_WORDS_PER_CYCLE = 5  # Roughly, where the clocks are among the inputs.


class BenchWiring(NamedTuple):
    """The pins that a word's bits go to and a sample's come from, from the left, by name.

    Attributes:
        pads: They follow the inputs in a word, and the outputs in a sample.
        spare_bits: Those at the end of a word, which the stand-ins read.
        edge_columns: The columns of a word that are clocks. If there are any, each word gives one
            sample.
    """

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    clock: str | None = None
    falling_edge: bool = False
    pads: tuple[str, ...] = ()
    spare_bits: int = 0
    edge_columns: tuple[int, ...] = ()
    stand_ins: tuple[Component, ...] = ()


class Played(NamedTuple):
    """A run, which may have left out some of the words.

    Attributes:
        words: Those that were applied. Bits that stood for no value of a port's type are changed.
        samples: The outputs in 0, 1, x and z, before and after each word's clock edge.
        stop: GHDL's message, if the source ended any of the runs.
        kept: Where each of the words was among those that were given.
    """

    words: list[str]
    samples: list[str]
    stop: str
    kept: list[int]


def play_vhdl(original: VhdlOriginal, wiring: BenchWiring, words: Sequence[str]) -> Played:
    """Raises `ToolError` if GHDL does not take the bench, and `TimeoutError` if it is too slow."""
    name = f"{_BENCH}.vhd"
    source = original.compilation
    compilation = replace(
        source,
        files={**source.files, name: _bench(original, wiring, words[0])},
        libraries={**source.libraries, name: "work"},
    )
    waiting, stop = list(range(len(words))), ""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        built = compilation.build(_BENCH, folder)
        if built.status:
            raise ToolError(f"GHDL cannot simulate it: {first_error(built).text}")
        for _ in range(_RETRIES):
            # The leading 0 gives an entity with no inputs a word too.
            (folder / _WORDS_FILE).write_text("".join(f"0{words[at]}\n" for at in waiting))
            (folder / _SAMPLES_FILE).write_text("")
            run = run_in(folder, "ghdl", ["-r", *compilation.options, _BENCH, *_RUN_OPTIONS])
            rows = [row.split(" ") for row in (folder / _SAMPLES_FILE).read_text().splitlines()]
            kept = waiting[: len(rows)]
            if len(rows) == len(waiting):
                break
            # Assertions are printed too, and are not what stopped it.
            printed = re.sub(r".*:\((assertion|report) .*", "", run.messages + run.output)
            stop = first_error(run._replace(messages=printed)).text
            del waiting[_skipped([words[at] for at in waiting], len(rows), wiring.edge_columns)]
    samples = [sample for row in rows for sample in row[1:]]
    return Played([row[0] for row in rows], samples, stop, kept)


def _skipped(words: Sequence[str], fatal: int, edge_columns: Sequence[int]) -> slice:
    """The words to leave out. If clocks are among them, none changes where the run is joined."""
    if not edge_columns:
        return slice(fatal, fatal + _SKIPPED_CYCLES)

    def clocks(index: int) -> list[str]:
        return [words[index][column] for column in edge_columns]

    start = max(fatal - _WORDS_PER_CYCLE, 1)
    later = range(fatal + _WORDS_PER_CYCLE * _SKIPPED_CYCLES, len(words))
    return slice(start, next((at for at in later if clocks(at) == clocks(start - 1)), None))


def _pad_steps(pin: EntityPin, number: int) -> tuple[list[str], list[str], list[str]]:
    """Statements that drive a pad weakly, then look at it, and then drive what is free strongly.

    Many designs compare a pad with '1', and would not know an 'H'.
    """
    outside, seen = f"unflip_outside{number}", f"unflip_seen{number}"
    bits = [pin.target]
    if not isinstance(pin.shape, StdLogic):
        step = f"(2 * boolean'pos({pin.target}'ascending) - 1)"
        bits = [f"{pin.target}({pin.target}'left + {k} * {step})" for k in range(pin.width)]
    weak, look, strong = [], [], []
    for at, bit in enumerate(bits, 1):
        weak.append(f"{bit} <= unflip_weak({outside}({at}));")
        look.append(f"{seen}({at}) := {bit};")
        strong.append(
            f"if {bit} = 'L' or {bit} = 'H' then {bit} <= {outside}({at}); "
            f"{seen}({at}) := 'Z'; end if;"
        )
    return weak, look, strong


def _bench(original: VhdlOriginal, wiring: BenchWiring, first_word: str) -> str:
    """Each row that it writes has the inputs as applied, and the outputs around the clock edge."""
    entity = original.entity
    pins = {pin.name: pin for pin in entity.pins}
    conversions = Conversions()
    applied = [conversions.to_bits(pins[name]) for name in wiring.inputs]
    outputs = [conversions.to_bits(pins[name]) for name in wiring.outputs]
    # A clock that started at U would have an event at power-up.
    starts, column = {}, 0
    for pin in (pins[name] for name in wiring.inputs):
        if column in wiring.edge_columns and isinstance(pin.shape, StdLogic):
            starts[pin.target] = first_word[column]
        column += pin.width
    driven = [
        conversions.from_bits(pins[name], starts.get(pins[name].target, "U"))
        for name in wiring.inputs
    ]
    idle, edge = [], []
    if wiring.clock:
        clock = conversions.from_bits(pins[wiring.clock], start=str(int(wiring.falling_edge)))
        idle = [f'{clock} <= "{int(wiring.falling_edge)}";']
        edge = [f'{clock} <= "{int(not wiring.falling_edge)}";']

    constants = []
    for generic in entity.generics:
        value = entity.values[generic.name]
        for own, copy in original.data_names.items():
            value = value.replace(own, copy)
        constants.append(f"constant {generic.name} : {generic.subtype} := {value};")
    signals = []
    for port in entity.ports:
        start = f" := '{starts[port.name]}'" if port.name in starts else ""
        signals.append(f"signal {port.name} : {port.subtype}{start};")
    maps = [
        f"{keyword} map ({', '.join(f'{item.name} => {item.name}' for item in items)})"
        for keyword, items in (("generic", entity.generics), ("port", entity.ports))
        if items
    ]
    record = [f"unflip_write({bits});" for bits in outputs]
    space = "std.textio.write(unflip_row, ' ');"
    # Each step is long enough for delays such as `after 1 ns` to pass.
    pause = "wait for 1 us;"
    cycle = [
        "std.textio.readline(unflip_words, unflip_word);",
        "unflip_column := unflip_word'left;",
        *(f"{bits} <= unflip_read({bits}'length);" for bits in driven),
    ]
    variables = []
    weak: list[str] = []
    look: list[str] = []
    strong: list[str] = []
    for number, pin in enumerate(pins[name] for name in wiring.pads):
        outside, seen = f"unflip_outside{number}", f"unflip_seen{number}"
        variables.append(f"variable {outside}, {seen} : std_logic_vector(1 to {pin.width});")
        cycle.append(f"{outside} := unflip_read({pin.width});")
        applied.append(outside)
        record.append(f"unflip_write({seen});")
        for steps, more in zip((weak, look, strong), _pad_steps(pin, number), strict=True):
            steps += more
    if wiring.spare_bits:
        cycle.append(f"{WORD} <= unflip_read({wiring.spare_bits});")
        applied.append(WORD)
    cycle.append(pause)
    if wiring.pads:
        cycle += [*weak, pause, *look, *strong, pause]
    cycle += [*(f"unflip_write({bits});" for bits in applied), space, *record]
    if not wiring.edge_columns:
        cycle += [*edge, pause, space, *record, *idle, pause]
    cycle.append("std.textio.writeline(unflip_samples, unflip_row);")
    # GHDL analyses only the units that something names.
    libraries = [LIBRARY] if wiring.spare_bits else []
    libraries += [component.library for component in wiring.stand_ins]
    lines = [
        *(f"library {library};" for library in libraries),
        *(f"use {component.library}.{component.name};" for component in wiring.stand_ins),
        *entity.context,
        f"entity {_BENCH} is end;",
        *architecture_context(entity),
        f"architecture bench of {_BENCH} is",
        *indented([*constants, *signals, *conversions.declarations]),
        "begin",
        f"  unflip_dut : entity work.{entity.name} {' '.join(maps)};",
        *indented(conversions.statements),
        "  process",
        *indented(indented(variables)),
        _PROCESS_HEAD,
        *indented(indented(indented(cycle))),
        "    end loop;",
        "    wait;",
        "  end process;",
        "end;",
    ]
    return "\n".join(lines) + "\n"


_PROCESS_HEAD = f"""\
    file unflip_words : std.textio.text open read_mode is "{_WORDS_FILE}";
    file unflip_samples : std.textio.text open write_mode is "{_SAMPLES_FILE}";
    variable unflip_word, unflip_row : std.textio.line;
    variable unflip_column : natural;
    impure function unflip_read(count : natural) return std_logic_vector is
      variable bits : std_logic_vector(1 to count) := (others => '0');
    begin
      for i in bits'range loop
        unflip_column := unflip_column + 1;
        if unflip_word(unflip_column) = '1' then bits(i) := '1'; end if;
      end loop;
      return bits;
    end;
    function unflip_weak(level : std_ulogic) return std_ulogic is
    begin
      if level = '1' then return 'H'; end if;
      return 'L';
    end;
    procedure unflip_write(bits : std_logic_vector) is
      -- For U, X, 0, 1, Z, W, L, H and -.
      constant letters : string(1 to 9) := "xx01zx01x";
    begin
      for i in bits'range loop
        std.textio.write(unflip_row, letters(std_ulogic'pos(bits(i)) + 1));
      end loop;
    end;
  begin
    while not std.textio.endfile(unflip_words) loop"""
