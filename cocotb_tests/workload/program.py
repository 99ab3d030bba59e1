"""A model as the engine takes it: C source and flat tables, which any worker can be sent."""

import ctypes
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...hdl.host import tools
from ...hdl.host.errors import TooLarge
from ..native.compiler import compile_text
from .codegen import generate
from .model import WORD, Model
from .stimulus import Rows, Stimulus

Integers = NDArray[np.int64]

STREAM = 1
"""Raised whenever a seed comes to give other numbers, so that saved chunks are never mixed."""

# The fields of `Job` in state.h, which explains them, in its order.
_NUMBERS = (
    "flops words vectors row_bytes rows inputs columns compared alarms shown ports most_bytes "
    "from to sites spans bins upsets width trials horizon seed"
)
_POINTERS = (
    "step init column compared_place alarm_place shown_place port site span edge time bits rate "
    "counts fate when outputs"
)
_DONE, _MORE, _NO_MEMORY, _TOO_MANY = range(4)
# Of cases that wait in one block. With the block before, and arrays that double, a worker then
# stays under a gigabyte.
_MOST_BYTES = 128 << 20
# A bit of state has 32 bits for its word's number.
_MOST_WORDS = 1 << 30


class _Job(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in _NUMBERS.split()),
        *((name, ctypes.c_void_p) for name in _POINTERS.split()),
        *((name, ctypes.c_int64) for name in ("steps", "struck")),
    )


class TooManyCases(TooLarge):
    """The faults of one job differ in too many ways at once. Half as many may fit."""


class Span(NamedTuple):
    """Some words of state that belong to one memory."""

    word: int
    depth: int
    width: int


@dataclass(frozen=True)
class Program:
    """A bit of state is `WORD` times its word plus its place. Flip-flops come first.

    Attributes:
        fields: Those of the engine's `Job` that describe the design.
        flops: The bit that an upset inverts, by the name of a flip-flop or a read register's bit.
        memories: Each memory's words, in slices from its lowest bits up.
        stuck: The bit that holds a net at a value, by the net and the value.
        operations: Those that a cycle takes.
        late, has_falls: The model's.
    """

    logic: str
    fields: Mapping[str, Any]
    stimulus: Stimulus
    flops: Mapping[str, int]
    memories: Mapping[str, Sequence[Span]]
    stuck: Mapping[tuple[int, int], int]
    operations: int
    late: frozenset[str]
    has_falls: bool

    @classmethod
    def of(cls, model: Model, stimulus: Stimulus) -> "Program":
        code = generate(model)
        padded = [*model.init, *[0] * (-len(model.init) % WORD)]
        words = [np.packbits(np.array(padded, np.uint8), bitorder="little").view("<u4")]
        spans, memories = [], dict[str, list[Span]]()
        for name, memory, low, width in model.slices:
            spans.append(Span(sum(map(len, words)), memory.depth, width))
            if spans[-1].word + memory.depth > _MOST_WORDS:
                raise TooLarge(f"the memory {name} is too large to simulate; give a smaller one")
            memories.setdefault(name, []).append(spans[-1])
            digits = (word[memory.width - low - width :][:width] for word in memory.contents)
            words.append(np.array([int(own.replace("x", "0"), 2) for own in digits], np.uint32))
        ports = []
        for access, pins in zip(model.accesses, code.pins, strict=True):
            span, masks = spans[access.slice], [mask for _, mask in access.enables]
            ports += [access.writes, pins, len(masks), len(access.address), span.width]
            ports += [span.word, span.depth, model.slices[access.slice].memory.first]
            ports += [*masks, *[0] * (WORD - len(masks))]
        shown = [value for value, _ in model.shown] + [valid for _, valid in model.shown]
        tables = {
            "column": list(model.columns),
            "compared_place": [code.watched[literal] for literal in model.compared],
            "alarm_place": [code.watched[literal] for literal in model.alarms],
            "shown_place": [code.watched[literal] for literal in shown],
            "port": ports,
        }
        fields = {
            **{name: np.array(values, np.int64) for name, values in tables.items()},
            "init": np.concatenate(words).astype(np.uint32),
            "flops": len(model.state),
            "words": sum(map(len, words)),
            "vectors": code.size,
            "row_bytes": stimulus.rows.width,
            "rows": stimulus.rows.rows,
            "inputs": code.inputs,
            "columns": len(model.columns),
            "compared": len(model.compared),
            "alarms": len(model.alarms),
            "shown": len(shown),
            "ports": len(model.accesses),
            "most_bytes": _MOST_BYTES,
        }
        bits = (model.flops, memories, model.stuck)
        return cls(code.text, fields, stimulus, *bits, code.operations, model.late, model.has_falls)

    @cached_property
    def key(self) -> str:
        """Names all that a fault's fate depends on."""
        parts = [str(STREAM), self.logic, self.stimulus.rows.digest, str(self.stimulus.lead)]
        for name, value in self.fields.items():
            parts.append(f"{name}={value.tobytes().hex() if np.ndim(value) else value}")
        return tools.digest(parts)

    def portable(self) -> "Program":
        return replace(self, stimulus=self.stimulus.portable())

    def memory_bits(self, name: str, words: Integers, bits: Integers) -> Integers:
        """Bits of a memory as bits of state. Its words count from 0."""
        starts = np.array([span.word for span in self.memories[name]])
        found: Integers = WORD * (starts[bits // WORD] + words) + bits % WORD
        return found

    def site_of(self, bit: int) -> tuple[str, tuple[int, int] | None]:
        """The flip-flop that a bit of state is; or its memory, with the word and the bit there."""
        if bit in self._flop_names:
            return self._flop_names[bit], None
        word, place = divmod(bit, WORD)
        return next(
            (name, (word - span.word, WORD * number + place))
            for name, spans in self.memories.items()
            for number, span in enumerate(spans)
            if 0 <= word - span.word < span.depth
        )

    @cached_property
    def _flop_names(self) -> dict[int, str]:
        return {bit: name for name, bit in self.flops.items()}

    def run(self, fields: Mapping[str, Any]) -> tuple[int, int]:
        """One job. Its arrays are filled in place. Returns the steps taken and the strikes."""
        with self._engine(fields) as (engine, job):
            # Only trials go through the workload more than once.
            pieces = list(self.stimulus.rows) if self.stimulus.rows.rows < 1 << 16 else None
            while True:
                for rows in pieces or self.stimulus.rows:
                    if not _advance(engine, rows):
                        return job.steps, job.struck

    def golden_outputs(self) -> Iterator[tuple[Rows, Rows]]:
        """For some rows at a time, each watched output's value, and whether it is valid."""
        count = self.fields["shown"]
        with self._engine({}) as (engine, job):
            for piece in self.stimulus.rows:
                for rows in np.array_split(piece, -(-len(piece) * count // (1 << 24)) or 1):
                    packed = np.zeros((len(rows), (count + 7) // 8), np.uint8)
                    job.outputs = packed.ctypes.data
                    _advance(engine, rows)
                    shown = np.unpackbits(packed, axis=1, count=count, bitorder="little")
                    yield shown[:, : count // 2], shown[:, count // 2 :]

    @contextmanager
    def _engine(self, fields: Mapping[str, Any]) -> Iterator[tuple[int, _Job]]:
        job, library = _Job(), _library()
        for name, value in {**self.fields, **fields}.items():
            setattr(job, name, value.ctypes.data if isinstance(value, np.ndarray) else value)
        job.step = ctypes.cast(_logic(self.logic).step, ctypes.c_void_p)
        engine = library.open_engine(ctypes.byref(job))
        if not engine:
            raise _no_memory()
        try:
            yield engine, job
        finally:
            library.close_engine(engine)


def _advance(engine: int, rows: Rows) -> bool:
    """Returns whether the engine wants more rows."""
    status = _library().advance(engine, rows.ctypes.data, len(rows))
    if status == _NO_MEMORY:
        raise _no_memory()
    if status == _TOO_MANY:
        raise TooManyCases("one fault spoils more memory than the engine can hold")
    return bool(status == _MORE)


def _no_memory() -> TooLarge:
    return TooLarge("there is not enough memory for the engine; try fewer --jobs")


def _source(name: str) -> str:
    """A C file with its own headers in place. The compiler is given logic.h beside it."""
    text = Path(__file__).with_name(name).read_text()
    return re.sub(r'#include "(?!logic)(\w+\.h)"', lambda match: _source(match[1]), text)


@cache
def _library() -> ctypes.CDLL:
    library = compile_text(_source("engine.c"), "", ["-O2"])
    assert ctypes.c_int64.in_dll(library, "job_size").value == ctypes.sizeof(_Job)
    library.open_engine.restype = ctypes.c_void_p
    library.advance.argtypes = (ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
    library.close_engine.argtypes = (ctypes.c_void_p,)
    return library


@lru_cache(maxsize=8)
def _logic(text: str) -> ctypes.CDLL:
    return compile_text(_source("logic.c"), text, [])
