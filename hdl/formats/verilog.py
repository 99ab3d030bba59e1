"""Verilog, SystemVerilog and word-level netlists, broken down into gates by Yosys."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from .. import tools
from ..errors import BadInput, TooLarge
from ..files import read_text
from ..progress import task
from . import yosys_json
from .cells import Elaborated
from .reading import Reading

_SECONDS = 60
_IDENTIFIER = r"[A-Za-z_][A-Za-z0-9_$]*"
_VALUE = r"""-?[0-9][0-9_]*|[0-9]*'[sS]?[bodhBODH][0-9a-fA-F_]+|"[^"\\\n;#]*\""""
_FILE_NAME = re.compile(r'(`include\s*|\$readmem[hb]\s*\(\s*)"([^"\n]+)"')
# With $readmem, a file's name may come through a parameter.
_DATA_NAME = re.compile(r'()"([^"\n]+\.(?:hex|mem[hb]?|vmem|bin|dat|data|txt|init|list|rom))"')
_OPEN_VALUE = re.compile(r"(?i)'s?[bodh]?\s*[0-9a-f_]*x|full_case|\b(unique|priority)\s+(case|if)")
_UNIT = re.compile(r"^\s*(package|module)\b", re.MULTILINE)

# Flip-flops are never merged, so a design is analysed with the redundancy that its author gave it.
_LOWER = f"""\
setattr -set {yosys_json.REGISTER_MARK} 1 t:$*ff* t:$*latch* %u %co:+[Q] w:* %i
setattr -unset keep_hierarchy
setattr -mod -unset keep_hierarchy
flatten
tee -q -o registers.txt select -list a:{yosys_json.REGISTER_MARK}
opt_expr -keepdc
opt_clean
memory_collect
memory_map t:$mem_v2 r:SIZE<=256 %i
techmap
opt_expr -keepdc
opt_clean
write_json netlist.json
"""
_KEEP = "techmap\ntee -q -o registers.txt log\nwrite_json netlist.json\n"


def recognises(text: str) -> bool:
    return re.search(r"\bmodule\s+\S[\s\S]*\bendmodule\b", text) is not None


def elaborate(text: str, path: Path, reading: Reading) -> Elaborated:
    """Yosys sees only copies of the files, under names that are safe in its script."""
    files: dict[str, str] = {}
    origins: dict[str, Path] = {}
    names = [_stage(source, reading, files, origins) for source in (path, *reading.sources)]
    # Packages, and files of nothing but macros, must be read before their users.
    names.sort(key=lambda name: set(_UNIT.findall(files[name])) == {"module"})
    if any("$readmem" in content for content in files.values()):
        for name in list(files):
            files[name] = _follow(_DATA_NAME, files[name], origins[name], reading, files, origins)
        given = {
            name: _follow(_DATA_NAME, value, path, reading, files, origins)
            for name, value in reading.parameters.items()
        }
        reading = replace(reading, parameters=given)
    for name, value in reading.defines.items():
        if not re.fullmatch(_IDENTIFIER, name) or "\n" in value:
            raise BadInput(
                f"cannot define {name!r} as {value!r}; give NAME or NAME=VALUE on one line"
            )
    files["defines.v"] = "".join(f"`define {n} {value}\n" for n, value in reading.defines.items())

    def attempt(flag: str) -> Elaborated:
        read = f"read_verilog {flag} defines.v {' '.join(names)}\n"
        top = reading.top
        if reading.parameters and top is None:
            top = lower(read, files, path, Reading(), origins).netlist.name
        return lower(read + _parameters(reading, top), files, path, reading, origins, top)

    # Each dialect has keywords that are names in the other, so the file's suffix only picks the
    # first.
    flags = ["-sv", ""] if any(p.suffix.lower() == ".sv" for p in origins.values()) else ["", "-sv"]
    try:
        return attempt(flags[0])
    except _Rejected as first:
        try:
            return attempt(flags[1])
        except _Rejected as second:
            raise BadInput(str(max(first, second, key=lambda error: error.line))) from None


class _Rejected(BadInput):
    """Yosys found an error in the design, at this line."""

    line = 0


def lower(
    read: str,
    files: Mapping[str, str],
    path: Path,
    reading: Reading,
    origins: Mapping[str, Path] = {},
    found_top: str | None = None,
) -> Elaborated:
    """Run Yosys on these files, with this command to read them."""
    if reading.top is not None and not re.fullmatch(_IDENTIFIER, reading.top):
        raise BadInput(f"{reading.top!r} is no module name; give a plain Verilog identifier")
    top = f"-top {name}" if (name := reading.top or found_top) else "-auto-top"
    listing = "tee -q -o {}.txt ls\n"
    # proc puts x on branches that are never taken. Only an author's own x is worth a warning.
    tidy = "setundef -zero c:$procmux$*\n" * (not any(map(_OPEN_VALUE.search, files.values())))
    script = (
        f"{read}{listing.format('read')}hierarchy {top}\n{listing.format('used')}"
        f"proc -norom\n{tidy}{_KEEP if reading.as_built else _LOWER}"
    )

    def make(folder: Path) -> None:
        for name, content in {**files, "read.ys": script}.items():
            (folder / name).write_text(content, encoding="utf-8")
        with task(f"Reading {path.name} with Yosys"):
            tools.run(
                "yosys", ["-q", "-l", "yosys.log", "-s", "read.ys"], folder, "yosys.log", _SECONDS
            )

    def own_names(message: str) -> str:
        return re.sub(r"source\d+\.\w+", lambda m: str(origins.get(m[0], m[0])), message).replace(
            "`\\", "`"
        )

    try:
        folder = tools.cached("read", [tools.version("yosys"), script, *files.values()], make)
    except TimeoutError:
        raise TooLarge(
            f"{path}: Yosys took over {_SECONDS} s to read it; give a smaller part with --top"
        ) from None
    except tools.ToolFailed as failed:
        if "ERROR:" not in failed.reason:
            raise
        where, _, cause = own_names(failed.reason).partition("ERROR:")
        missing = re.search("Can('t| not) open", cause)
        remedy = "give its folder with -I" if missing else "correct the source or the options"
        error = _Rejected(f"{where.strip() or f'{path}:'} {cause.strip().rstrip('.!')}; {remedy}")
        error.line = int(found[1]) if (found := re.search(r":(\d+)", where)) else 10**9
        raise error from None

    for line in (folder / "yosys.log").read_text(errors="replace").splitlines():
        if (
            "Warning: " in line
            and (warning := own_names(line.replace("Warning: ", ""))) not in reading.warnings
        ):
            reading.warnings.append(warning)
    text = (folder / "netlist.json").read_text("utf-8")
    result = yosys_json.elaborate(text, path, replace(reading, top=None))
    _warn_of_losses(folder, result, path, reading)
    return result


def _warn_of_losses(folder: Path, result: Elaborated, path: Path, reading: Reading) -> None:
    read, used, registers = (
        (folder / f"{name}.txt").read_text("utf-8") for name in ("read", "used", "registers")
    )
    unused = [
        name
        for name in re.findall(r"^  (\S+)", read, re.MULTILINE)
        if not re.search(rf"(^  |\\){re.escape(name)}(\\|$)", used, re.MULTILINE)
    ]
    if unused and reading.top is None:
        chosen = result.netlist.name
        reading.warn(
            path,
            None,
            f"{chosen} is taken as the top, and {', '.join(unused)} left out; choose with --top",
        )
    if not (result.netlist.interface.order or result.netlist.flops or reading.as_built):
        reading.warn(
            path,
            None,
            "there is no flip-flop, so the hardened module gains unused clock and reset ports; "
            "if it has a clock, name that with --clock-port",
        )
    kept = {
        re.sub(r"\[\d+\]$", "", name)
        for name, net in result.nets.items()
        if net in result.netlist.flop_nets
    }
    gone = [
        name
        for name in re.findall(r"/([^$\n]+)$", registers, re.MULTILINE)
        if name not in kept and name not in result.nets
    ]
    if gone:
        reading.warn(
            path, None, f"no output reads the registers {', '.join(gone[:8])}, so they are left out"
        )


def _parameters(reading: Reading, top: str | None) -> str:
    for name, value in reading.parameters.items():
        if not re.fullmatch(_IDENTIFIER, name) or not re.fullmatch(_VALUE, value):
            raise BadInput(
                f'cannot set {name!r} to {value!r}; give NAME=VALUE, with a number or a "string"'
            )
    # Yosys' command line has no minus sign.
    values = {
        n: f"32'sd{int(v) % 2**32}" if v[0] == "-" else v for n, v in reading.parameters.items()
    }
    settings = "".join(f" -set {name} {value}" for name, value in values.items())
    return f"chparam{settings} {top}\n" if settings and re.fullmatch(_IDENTIFIER, str(top)) else ""


def _stage(path: Path, reading: Reading, files: dict[str, str], origins: dict[str, Path]) -> str:
    """Add a file, and those that it names, to `files`. Returns its new name."""
    for name, origin in origins.items():
        if origin.resolve() == path.resolve():
            return name
    if len(origins) >= 200:
        raise TooLarge(f"{path}: the design has over 200 files; give a smaller part")
    name = f"source{len(origins)}.v"
    origins[name] = path
    files[name] = _follow(_FILE_NAME, read_text(path), path, reading, files, origins)
    return name


def _follow(
    pattern: re.Pattern[str],
    text: str,
    path: Path,
    reading: Reading,
    files: dict[str, str],
    origins: dict[str, Path],
) -> str:
    """The text of `path`, with each file that it names staged and renamed."""

    def staged(found: re.Match[str]) -> str:
        places = [folder / found[2] for folder in (path.parent, *reading.include, Path())]
        target = next((place for place in places if place.is_file()), None)
        return f'{found[1]}"{_stage(target, reading, files, origins)}"' if target else found[0]

    return pattern.sub(staged, text)
