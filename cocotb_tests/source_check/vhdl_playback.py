"""Playing input words into a VHDL entity in GHDL, and recording its outputs."""

import re
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ...hdl.formats.printed import run_in
from ...hdl.formats.vhdl.conversions import Conversions, architecture_context, indented
from ...hdl.formats.vhdl.ghdl import first_error
from ...hdl.formats.vhdl.reader import VhdlOriginal
from ...hdl.host.errors import ToolError

_BENCH = "unflip_playback"
_WORDS_FILE, _SAMPLES_FILE = f"{_BENCH}.in", f"{_BENCH}.out"
# Random inputs break the design's own assumptions, and that is no reason to stop.
_RUN_OPTIONS = ("--assert-level=none", "--ieee-asserts=disable", "--max-stack-alloc=0")
# A run that dies, as of a division by zero, is tried again without the inputs that killed it.
_RETRIES = 20
_SKIPPED_CYCLES = 24  # Inputs are held for about this long.


class BenchWiring(NamedTuple):
    """The pins that a word's bits go to and a sample's come from, from the left, by name."""

    clock: str | None
    falling_edge: bool
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]


class Played(NamedTuple):
    """A run, which may have left out some of the words.

    Attributes:
        words: Those that were applied. Bits that stood for no value of a port's type are changed.
        samples: The outputs in 0, 1, x and z, before and after each word's clock edge.
        stop: GHDL's message, if the source ended any of the runs.
    """

    words: list[str]
    samples: list[str]
    stop: str


def play_vhdl(original: VhdlOriginal, wiring: BenchWiring, words: Sequence[str]) -> Played:
    """Raises `ToolError` if GHDL does not take the bench, and `TimeoutError` if it is too slow."""
    name = f"{_BENCH}.vhd"
    source = original.compilation
    compilation = replace(
        source,
        files={**source.files, name: _bench(original, wiring)},
        libraries={**source.libraries, name: "work"},
    )
    waiting, stop = list(words), ""
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        built = compilation.build(_BENCH, folder)
        if built.status:
            raise ToolError(f"GHDL cannot simulate it: {first_error(built).text}")
        for _ in range(_RETRIES):
            # The leading 0 gives an entity with no inputs a word too.
            (folder / _WORDS_FILE).write_text("".join(f"0{word}\n" for word in waiting))
            (folder / _SAMPLES_FILE).write_text("")
            run = run_in(folder, "ghdl", ["-r", *compilation.options, _BENCH, *_RUN_OPTIONS])
            rows = [row.split(" ") for row in (folder / _SAMPLES_FILE).read_text().splitlines()]
            if len(rows) == len(waiting):
                break
            # Assertions are printed too, and are not what stopped it.
            printed = re.sub(r".*:\((assertion|report) .*", "", run.messages + run.output)
            stop = first_error(run._replace(messages=printed)).text
            del waiting[len(rows) : len(rows) + _SKIPPED_CYCLES]
    samples = [sample for _, before, after in rows for sample in (before, after)]
    return Played([row[0] for row in rows], samples, stop)


def _bench(original: VhdlOriginal, wiring: BenchWiring) -> str:
    """Each row that it writes has the inputs as applied, and the outputs around the clock edge."""
    entity = original.entity
    pins = {pin.name: pin for pin in entity.pins}
    conversions = Conversions()
    applied = [conversions.to_bits(pins[name]) for name in wiring.inputs]
    outputs = [conversions.to_bits(pins[name]) for name in wiring.outputs]
    driven = [conversions.from_bits(pins[name]) for name in wiring.inputs]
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
    signals = [f"signal {port.name} : {port.subtype};" for port in entity.ports]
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
        pause,
        *(f"unflip_write({bits});" for bits in applied),
        *(space, *record, *edge, pause),
        *(space, *record, *idle, pause),
        "std.textio.writeline(unflip_samples, unflip_row);",
    ]
    lines = [
        *entity.context,
        f"entity {_BENCH} is end;",
        *architecture_context(entity),
        f"architecture bench of {_BENCH} is",
        *indented([*constants, *signals, *conversions.declarations]),
        "begin",
        f"  unflip_dut : entity work.{entity.name} {' '.join(maps)};",
        *indented(conversions.statements),
        _PROCESS_HEAD,
        *indented(indented(indented(cycle))),
        "    end loop;",
        "    wait;",
        "  end process;",
        "end;",
    ]
    return "\n".join(lines) + "\n"


_PROCESS_HEAD = f"""\
  process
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
