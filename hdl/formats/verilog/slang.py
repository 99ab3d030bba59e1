"""SystemVerilog through Yosys' slang front end."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...elaborate.original import Elaboration, IntegerParameter
from ...elaborate.read_options import ReadOptions
from ...host.errors import BadInput, suggest
from ..box_parameters import without_indices
from ..printed import printed

# slang is stricter than the simulators that most designs were written for, unless told otherwise.
_OPTIONS = (
    "-j 1",  # The wheel has no threads.
    "--single-unit",  # Macros carry over from one file to the next.
    "--compat vcs",
    "--allow-use-before-declare",
    "--timescale 1ns/1ps",  # For files that have none, beside others that do.
    "-Wnone",
)
_FOR_SYNTHESIS = (
    "--no-proc",  # Its own `proc` would turn case statements into memories.
    "--ignore-timing",
    "--ignore-assertions",
    "--unroll-limit 100000",  # Enough for a loop that fills a memory.
)
_ARGUMENTS = "slang.f"
_LITERAL = re.compile(r"-?[\d.]+(e[-+]?\d+)?|-?\d+'s?[bodh][0-9a-f]+|\"[^\"]*\"")
_INTEGER = re.compile(r"(-?)(?:\d+'(s?)([bodh])|(?=\d+$))([0-9a-f]+)")
_BASES = {"b": 2, "o": 8, "d": 10, "h": 16}
_SIGNED_TYPE = re.compile(r"(byte|shortint|int|longint|integer)$|\w+ signed\b")


def elaboration(
    units: Sequence[str],
    files: Mapping[str, str],
    origins: Mapping[str, Path],
    top: str | None,
    parameters: Mapping[str, str],
) -> Elaboration:
    """Each instance stays a module, named after its definition and its path."""
    arguments = [f"--top {top}"] if top else []
    for name, value in parameters.items():
        arguments.append("-G " + re.sub(r"(\W)", r"\\\1", f"{name}={value}"))
    files = {**files, _ARGUMENTS: "\n".join([*arguments, *units, ""])}
    options = " ".join([*_OPTIONS, *_FOR_SYNTHESIS, "--best-effort-hierarchy"])
    return Elaboration(f"read_slang {options} -f {_ARGUMENTS}\n", files, origins)


def syntax_tree(read: Elaboration) -> dict[str, Any] | None:
    """slang's elaborated tree, or None if the source is not valid SystemVerilog."""
    command = f"read_slang {' '.join(_OPTIONS)} --ast-compilation-only --dump-ast -f {_ARGUMENTS}"
    files = {name: text.encode() for name, text in read.files.items()}
    run = printed("yosys", ["-q", "-p", command], files)
    if run.status:
        return None
    tree: dict[str, Any] = json.JSONDecoder(strict=False).raw_decode(run.output.lstrip())[0]
    return tree


def top_ports(tree: Mapping[str, Any], reading: ReadOptions, path: Path) -> dict[str, bool]:
    """Whether each port of the top is signed, in the source's order. The front end loses both.

    It also ignores a value for a parameter that the top does not have, so that is refused here.
    """
    top = _top_of(tree)
    members = top["body"].get("members", [])
    settable = [m["name"] for m in members if m["kind"] == "Parameter" and not m["isLocal"]]
    for name in reading.parameters:
        if name not in settable:
            message = f"{top['name']} has no parameter {name}; {suggest(name, settable)}"
            raise BadInput.at(path, None, message)
    aliases = {f"{alias['addr']}": alias["target"] for alias in _type_aliases(tree)}
    ports = {}
    for port in (member for member in members if member["kind"] == "Port"):
        kind = str(port["type"])
        # A named type is printed as its address and its name.
        while kind.partition(" ")[0] in aliases and not kind.endswith("]"):
            kind = str(aliases[kind.partition(" ")[0]])
        if "$[" in kind:  # How slang prints an unpacked dimension.
            message = (
                f"the port {port['name']} is an unpacked array, and is one vector in the hardened "
                "module, with the left element in the top bits"
            )
            reading.warn(path, None, message)
        ports[port["name"]] = bool(_SIGNED_TYPE.match(kind))
    return ports


def top_parameters(tree: Mapping[str, Any]) -> dict[str, str]:
    """The values of those that can be set, and are numbers or strings."""
    top = _top_of(tree)
    return {
        member["name"]: member["value"]
        for member in top["body"].get("members", [])
        if member["kind"] == "Parameter"
        and not member["isLocal"]
        and _LITERAL.fullmatch(member.get("value", ""))
    }


def integer_parameters(tree: Mapping[str, Any]) -> frozenset[IntegerParameter]:
    """Those of every instance below the top."""
    return frozenset(_integers_in(_top_of(tree)["body"], ""))


def _top_of(tree: Mapping[str, Any]) -> Any:
    return next(member for member in tree["members"] if member["kind"] == "Instance")


def _integers_in(scope: Mapping[str, Any], path: str) -> Iterator[IntegerParameter]:
    for member in scope.get("members", []):
        name, inner = member.get("name", ""), member.get("body", member)
        if member["kind"] == "Parameter":
            if found := _INTEGER.fullmatch(member.get("value", "")):
                minus, signed, base, digits = found.groups()
                value = int(minus + digits, _BASES[base or "d"])
                yield IntegerParameter(without_indices(path), name, value, bool(signed) or not base)
        elif isinstance(inner, dict) and not member.get("isUninstantiated"):
            yield from _integers_in(inner, ".".join(filter(None, (path, name))))


def _type_aliases(scope: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    """Those that a port of the top can have: in packages, at file level, and in the top."""
    for member in scope.get("members", []):
        if member["kind"] == "TypeAlias":
            yield member
        elif member["kind"] in ("CompilationUnit", "Package"):
            yield from _type_aliases(member)
        elif member["kind"] == "Instance" and scope["kind"] == "Root":
            yield from _type_aliases(member["body"])
