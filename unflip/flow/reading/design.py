"""The first stage: a design as it was read."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from ...config.checking import checked
from ...config.options import ReadingOptions, options_of
from ...config.project import read_project
from ...config.settings import ReadingSettings, parse
from ...hdl.elaborate.original import Original
from ...hdl.elaborate.read_options import ReadOptions
from ...hdl.formats import read_design, split_class
from ...hdl.formats.file_lists import with_file_lists
from ...hdl.formats.spreadsheet import state_table
from ...hdl.formats.spreadsheet.sheet import Sheet
from ...hdl.formats.vhdl.reader import VhdlOriginal
from ...hdl.host import tools
from ...hdl.host.collector import collecting_rarely
from ...hdl.host.errors import BadInput, TooLarge, suggest
from ...hdl.netlist import Netlist
from ...hdl.passes import reset_as_logic
from ...hdl.table import FlowTable
from ...hdl.words import pack, spell
from ...results.design import Design, DesignArgument
from ...results.formatting import listing
from ...rtl_gen.emit.identifiers import plain
from .vhdl import check_conversion

_VERILOG = (".v", ".sv", ".vh", ".svh")


class Explored(NamedTuple):
    """A netlist's flow table, and the register word of each of its states."""

    table: FlowTable
    words: list[int]


class ReadFrom(NamedTuple):
    """What a design was read from, and how. A file is a path, and its class if it names one.

    Paths start from `folder`, which was the working directory. File lists are already expanded.
    """

    source: Any
    reading: ReadOptions
    system_tools: bool
    folder: Path

    def from_anywhere(self) -> "ReadFrom":
        """The same, if the working directory has changed since."""
        folder, source, reading = self.folder, self.source, self.reading
        if folder == Path.cwd():
            return self

        def whole(paths: Iterable[Path]) -> tuple[Path, ...]:
            return tuple(folder / path for path in paths)

        include = whole(reading.include)
        if isinstance(source, str | Path):
            source = folder / source
            if source.suffix.lower() in _VERILOG:
                # Included files and memories' contents are looked for there last of all.
                include += (folder,)
        reading = replace(
            reading,
            sources=whole(reading.sources),
            libraries=whole(reading.libraries),
            vhdl_libraries=tuple((name, folder / path) for name, path in reading.vhdl_libraries),
            include=include,
        )
        return self._replace(source=source, reading=reading)


@dataclass(frozen=True, kw_only=True, repr=False)
class LoadedDesign(Design):
    """What is behind a `Design`.

    Attributes:
        options: Those of its project file.
        files: Those that it was read from.
        original: Its own text, for a simulator to check the reading with.
        read_from: If some memories were made of flip-flops, what it takes to read it again.
    """

    source: FlowTable | Netlist
    options: Mapping[str, Any] = field(default_factory=dict)
    files: tuple[Path, ...] = ()
    original: Original | None = None
    read_from: ReadFrom | None = None

    @property
    def stem(self) -> str:
        """The design's name as a file's."""
        return plain(self.name)

    @property
    def readers(self) -> tuple[str, ...]:
        """The outside programs that it was read through."""
        if isinstance(self.original, VhdlOriginal):
            return ("ghdl", "yosys")
        return ("yosys",) if self.original and self.original.elaboration else ()

    @property
    def black_box_warnings(self) -> list[str]:
        """A module whose file was forgotten is a black box too, so every command says this."""
        if not isinstance(self.source, Netlist):
            return []
        boxes = [box for box in self.source.surroundings.boxes if box.kind == "black box"]
        if not boxes:
            return []
        names = listing([f"{box.name} ({box.type})" for box in boxes])
        return [
            f"no file has the logic of {names}, so each is a black box, with no protection and no "
            "faults counted in it; if one is yours, give its source, or its folder with -y"
        ]

    @property
    def table(self) -> FlowTable:
        """The design as a flow table. A netlist is explored for it, and may be too large."""
        return self.source if isinstance(self.source, FlowTable) else self.explored.table

    @cached_property
    def as_one_register(self) -> Netlist:
        """The netlist with all flip-flops reset or none, as a table's one register must be."""
        netlist = self.source
        assert isinstance(netlist, Netlist)
        if len({flop.resets for flop in netlist.flops}) < 2:
            return netlist
        if netlist.interface.reset_async:
            raise BadInput(
                f"only some of {self.name}'s flip-flops have its asynchronous reset, which one "
                "state register cannot copy; reset them all, or use --register, or tmr, correct "
                "or detect"
            )
        return reset_as_logic(netlist)

    @cached_property
    def explored(self) -> Explored:
        """The states that a netlist reaches from reset."""
        # SciPy is slow to import, and most netlists are never explored.
        from ...analysis.explored_table import explore_table
        from ...analysis.product.bdd import NetlistBdd

        require_plain(self, "it has no flow table")
        netlist = self.as_one_register
        try:
            bdd = NetlistBdd(netlist)
            return Explored(*explore_table(bdd, bdd.root, [netlist.reset_word], self._state_name))
        except TooLarge as error:
            raise TooLarge(
                f"{self.name} has too many states for a flow table ({error}); use a scheme that "
                "works on registers: tmr, correct or detect, or hamming with --register NAME"
            ) from None

    def _state_name(self, word: int) -> str:
        """Each register's value, by the source's name for it if it has one."""
        netlist = self.source
        assert isinstance(netlist, Netlist)
        if all(bus.scalar for bus in netlist.registers) and not any(
            b.labels for b in netlist.registers
        ):
            return spell(word, len(netlist.flops)) or "only"
        parts = []
        for bus in netlist.registers:
            value = pack(word >> (netlist.flop_nets.stop - 1 - net) & 1 for net in bus.nets)
            parts.append(dict(bus.labels).get(value, f"{bus.name}={value}"))
        return "+".join(sorted(parts, key=lambda part: "=" in part))


def require_plain(design: LoadedDesign, consequence: str) -> None:
    """Refuse a design that has more than logic on one clock."""
    source = design.source
    if isinstance(source, Netlist) and not source.surroundings.plain:
        has = "memories, pads or black boxes"
        if not (source.surroundings.boxes or source.surroundings.pads):
            has = "more than one clock edge or asynchronous reset, or makes its own"
        raise BadInput(
            f"{design.name} has {has}, so {consequence}; harden its RTL under tmr, local, correct "
            "or detect, or give a part of it with --top"
        )


def with_memories_kept(design: LoadedDesign) -> LoadedDesign:
    """The design with no writable memory made of flip-flops."""
    if design.read_from is None:
        return design
    again = _read(design.read_from.from_anywhere(), design.origin, design.options, True)
    if design.files and again.sha256 != design.sha256:
        raise BadInput(f"{design.origin} has changed since it was loaded; load it again")
    return again


def load(design: DesignArgument, **options: Unpack[ReadingOptions]) -> Design:
    """Read a design file, a file list, a project file, `file.py:Class`, `example:FILE`, or an
    Amaranth design. The options are those for reading that every command has."""
    return load_design(design, checked(options, options_of(ReadingOptions)))


def load_design(source: Any, given: Mapping[str, Any], keep_memories: bool = False) -> LoadedDesign:
    """`given` has checked options, which override those of a project file."""
    stored: dict[str, Any] = {}
    origin = str(source) if isinstance(source, str | Path) else type(source).__name__
    if isinstance(source, str) and source.startswith("example:"):
        source = _example(source.removeprefix("example:"))
    if isinstance(source, str | Path) and Path(source).suffix.lower() == ".toml":
        source, stored = read_project(Path(source))
    settings = parse(ReadingSettings, {**stored, **given})
    keep_memories = keep_memories or bool(stored.get("memory_scheme"))
    reading = _read_options(settings)
    if isinstance(source, str | Path):
        path, name = split_class(source)
        path, reading = with_file_lists(path, reading)
        source = source if name else path
    asked = ReadFrom(source, reading, settings.system_tools, Path.cwd())
    return _read(asked, origin, stored, keep_memories)


def _read(
    asked: ReadFrom, origin: str, stored: Mapping[str, Any], keep_memories: bool
) -> LoadedDesign:
    source, warnings = asked.source, list(asked.reading.warnings)
    reading = replace(asked.reading, keep_memories=keep_memories, warnings=warnings, originals=[])
    with tools.from_system(asked.system_tools), collecting_rarely():
        if isinstance(source, str | Path):
            found = read_design(source, reading)
            files = [split_class(source)[0], *reading.sources]
            content = b"".join(file.read_bytes() for file in files)
        else:
            # Amaranth is slow to import.
            from ...hdl.formats.amaranth_source import from_component

            found = from_component(source, Path(origin), reading)
            files, content = [], repr(found).encode()
    original = next(iter(reading.originals), None)
    if isinstance(original, VhdlOriginal) and isinstance(found, Netlist):
        check_conversion(found, original, files[0], reading)
    if original and original.elaboration:
        # The rest are included files, library files and memory images, which the digest covers too.
        given = {file.resolve() for file in files}
        found_files = list(original.elaboration.origins.values())
        content += b"".join(
            file.read_bytes() for file in found_files if file.resolve() not in given
        )
        files = list(dict.fromkeys([*files, *found_files]))
    return LoadedDesign(
        name=found.name,
        origin=origin,
        sha256=hashlib.sha256(content).hexdigest(),
        warnings=tuple(reading.warnings),
        source=found,
        options=stored,
        files=tuple(files),
        original=original,
        read_from=asked
        if isinstance(found, Netlist) and found.surroundings.mapped_memories
        else None,
    )


def _read_options(settings: ReadingSettings) -> ReadOptions:
    return ReadOptions(
        sources=tuple(map(Path, settings.source)),
        file_lists=tuple(map(Path, settings.file_list)),
        libraries=tuple(map(Path, settings.library)),
        vhdl_libraries=tuple((name, Path(path)) for name, path in settings.vhdl_library.items()),
        vhdl_standard=settings.vhdl_standard,
        top=settings.top,
        parameters={name: str(value) for name, value in settings.parameter.items()},
        defines={name: str(value) for name, value in settings.define.items()},
        include=tuple(map(Path, settings.include)),
        clock=settings.clock_port,
        reset=settings.reset,
    )


def _example(name: str) -> str:
    folder = Path(str(import_module("unflip.examples").__file__)).parent
    names = sorted(
        path.name for path in folder.iterdir() if path.is_file() and path.stem != "__init__"
    )
    if name.partition(":")[0] not in names:
        raise BadInput(f"there is no example {name}; {suggest(name, names)}")
    return str(folder / name)


def table(name: str, rows: Mapping[str, Mapping[str, str]]) -> Design:
    """A flow table from Python: for each state, each input's `NEXT/OUTPUT`. The first is reset.

    >>> table("counter", {"S0": {"0": "S0/0", "1": "S1/0"}, "S1": {"0": "S1/0", "1": "S0/1"}}).name
    'counter'
    """
    words = list(dict.fromkeys(word for cells in rows.values() for word in cells))
    sheet = [
        ["state", *words],
        *([state, *(cells.get(w, "-") for w in words)] for state, cells in rows.items()),
    ]
    reading = ReadOptions()
    found = state_table.parse(Sheet(list(enumerate(sheet))), Path(f"{name}.py"), reading)
    digest = hashlib.sha256(repr(sheet).encode()).hexdigest()
    return LoadedDesign(
        name=found.name, origin=name, sha256=digest, warnings=tuple(reading.warnings), source=found
    )
