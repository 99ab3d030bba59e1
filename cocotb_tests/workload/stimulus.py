"""A workload's inputs as packed rows, one for each cycle, which are kept compressed."""

import hashlib
import tempfile
import weakref
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...hdl.formats.traces import Block
from ...hdl.host.errors import ToolError

Rows = NDArray[np.uint8]

# Rows are compressed in pieces of about so many bytes, and of whole blocks of the engine's.
_PIECE_BYTES, _BLOCK = 1 << 20, 2048
# Beyond this, the pieces go to a temporary file.
_MOST_IN_MEMORY = 32 << 20


class Spool:
    """Rows of bytes that are written once and then read in order, by any process on this machine.

    Attributes:
        digest: Names the contents.
    """

    def __init__(self, width: int) -> None:
        self.width, self.rows, self.digest = width, 0, ""
        self._step = max(_PIECE_BYTES // width // _BLOCK, 1) * _BLOCK
        self._pending = np.zeros((0, width), np.uint8)
        self._pieces: list[bytes] = []
        self._path: Path | None = None
        self._sizes: list[int] = []

    def add(self, rows: Rows) -> None:
        self.rows += len(rows)
        self._pending = np.concatenate([self._pending, rows])
        while len(self._pending) >= self._step:
            self._pack()

    def close(self) -> None:
        if len(self._pending):
            self._pack()
        self._pending = self._pending.copy()

    def _pack(self) -> None:
        data, self._pending = self._pending[: self._step].tobytes(), self._pending[self._step :]
        self.digest = hashlib.sha256(self.digest.encode() + data).hexdigest()
        piece = zlib.compress(data, 1)
        if self._path is None and sum(map(len, self._pieces)) < _MOST_IN_MEMORY:
            self._pieces.append(piece)
            return
        try:
            if self._path is None:
                with tempfile.NamedTemporaryFile(prefix="unflip-", delete=False) as created:
                    self._path = Path(created.name)
                weakref.finalize(self, self._path.unlink, missing_ok=True)
            with self._path.open("ab") as file:
                self._sizes.append(file.write(piece))
        except OSError as error:
            raise ToolError(
                f"cannot keep the workload in a temporary file ({error.strerror}); set TMPDIR"
            ) from None

    def _packed(self) -> Iterator[bytes]:
        yield from self._pieces
        if self._path is not None:
            with self._path.open("rb") as file:
                yield from map(file.read, self._sizes)

    def __iter__(self) -> Iterator[Rows]:
        for piece in self._packed():
            yield np.frombuffer(zlib.decompress(piece), np.uint8).reshape(-1, self.width)

    def portable(self) -> "Spool":
        """The same, with no file, for another machine."""
        other = Spool(self.width)
        other.rows, other.digest, other._pieces = self.rows, self.digest, list(self._packed())
        return other


class Instant(NamedTuple):
    """A moment in each cycle at which clocks may rise. All are numbers of columns.

    Attributes:
        inputs: Each input bit's value just before it.
        reset: Whether the reset is active.
        rises: Whether each clock rises.
    """

    inputs: Mapping[str, int]
    reset: int
    rises: Mapping[str, int]


@dataclass(frozen=True)
class Stimulus:
    """Column c is bit c % 8 of a row's byte c // 8.

    Attributes:
        clocks: The first ends each cycle, at the last of the `instants`.
        lead: The rows of the opening reset, which come before cycle 1.
        constant: The value of each column that has only one.
    """

    rows: Spool
    clocks: tuple[str, ...]
    instants: tuple[Instant, ...]
    lead: int
    constant: Mapping[int, int]

    @property
    def cycles(self) -> int:
        return self.rows.rows - self.lead

    def portable(self) -> "Stimulus":
        return replace(self, rows=self.rows.portable())

    @classmethod
    def of(
        cls, inputs: Sequence[str], clocks: Sequence[str], lead: int, blocks: Iterable[Block]
    ) -> "Stimulus":
        """`blocks` start with the `lead`."""
        input_bytes = (len(inputs) + 7) // 8
        size = input_bytes + (len(clocks) + 1 + 7) // 8
        instants = []
        for start in range(0, 8 * size * len(clocks), 8 * size):
            reset = start + 8 * input_bytes
            own = {name: start + bit for bit, name in enumerate(inputs)}
            rises = {name: reset + 1 + bit for bit, name in enumerate(clocks)}
            instants.append(Instant(own, reset, rises))

        spool = Spool(size * len(clocks))
        always, ever = np.full(spool.width, 0xFF, np.uint8), np.zeros(spool.width, np.uint8)
        for block in filter(len, blocks):
            rows = _rows(block)
            always &= np.bitwise_and.reduce(rows)
            ever |= np.bitwise_or.reduce(rows)
            spool.add(rows)
        spool.close()
        ones, varies = (np.unpackbits(own, bitorder="little") for own in (always, always ^ ever))
        constant = {int(column): int(ones[column]) for column in np.flatnonzero(varies == 0)}
        return cls(spool, tuple(clocks), tuple(instants), lead, constant)


def _rows(block: Block) -> Rows:
    """Other clocks that rise before the main one take the first instants, in their order."""
    every = np.arange(len(block))
    early = block.ticks & (block.tick_times < block.times[:, None])
    at_the_end = block.ticks & ~early
    parts = []
    for _ in range(block.ticks.shape[1]):
        times = np.where(early, block.tick_times, np.iinfo(np.int64).max)
        first = times.argmin(axis=1)
        rises = early & (times == times[every, first, None])
        early &= ~rises
        # At an instant that does not happen, nothing may clear a flip-flop or move a clock.
        happens = rises.any(axis=1)
        inputs = np.where(happens[:, None], block.tick_inputs[every, first], block.inputs)
        reset = np.where(happens, block.tick_reset[every, first], block.reset)
        parts += [inputs, _flags(reset, np.zeros(len(block), bool), rises)]
    parts += [block.inputs, _flags(block.reset, np.ones(len(block), bool), at_the_end)]
    return np.concatenate(parts, axis=1)


def _flags(*columns: NDArray[np.bool_]) -> Rows:
    return np.packbits(np.column_stack(columns), axis=1, bitorder="little")
