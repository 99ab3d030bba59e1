"""Value change dumps (IEEE 1364, clause 18), parsed a megabyte at a time with NumPy.

The libraries that read VCD either reject what simulators write or forget the declared ranges, and
all make a Python call for each change.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...host.errors import BadInput
from ...host.files import open_text
from ...names import composed
from .dump import (
    LEVEL_OF,
    NO_LEVEL,
    UNKNOWN,
    Changes,
    Levels,
    Times,
    Variable,
    split_range,
    time_in_words,
)

_CHUNK = 1 << 20
# An identifier code is compared as one 64-bit number.
_MAX_CODE = 8
_CODE_MASKS = np.array([(1 << 8 * size) - 1 for size in range(_MAX_CODE + 1)] + [0], np.uint64)
# More digits may not fit in a signed 64-bit number.
_MAX_TIME_DIGITS = 18
# Vectors, reals and strings have a space between the value and the code.
_STARTS_VALUE = np.isin(np.arange(256), list(b"bBrRsS"))
_COMMENT = re.compile(rb"\$comment\s.*?(?:\$end|\Z)", re.DOTALL)

_Places = NDArray[np.intp]


class _Records(NamedTuple):
    """The changes in a chunk: when, of which code, and where the digits start and end."""

    times: Times
    codes: NDArray[np.uint64]
    starts: _Places
    ends: _Places


class VcdDump:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.variables: list[Variable] = []
        self._timescale = ""
        with open_text(path) as file:
            self._declare(self._header(file)[0])

    def is_reversed(self, variable: Variable) -> bool:
        return False

    def where(self, time: int) -> str:
        return time_in_words(time, self._timescale)

    def _invalid(self, cause: str) -> BadInput:
        return BadInput.at(self.path, None, f"not valid VCD ({cause}); export it again")

    def _header(self, file: TextIO) -> tuple[str, str]:
        """The declarations, and what was read beyond them."""
        text = ""
        while more := file.read(max(_CHUNK, len(text))):
            text += more
            if end := re.search(r"\$enddefinitions\s+\$end", text):
                return text[: end.start()], text[end.end() :]
        raise self._invalid("it has no $enddefinitions")

    def _declare(self, header: str) -> None:
        scopes: list[str] = []
        words = iter(composed(header).split())
        for keyword in words:
            if not keyword.startswith("$"):
                continue
            arguments = []
            while (word := next(words, "$end")) != "$end":
                arguments.append(word)
            if keyword == "$scope":
                scopes.append(" ".join(arguments[1:]).removeprefix("\\"))
            elif keyword == "$upscope":
                scopes = scopes[:-1]
            elif keyword == "$timescale":
                self._timescale = " ".join(arguments)
            elif keyword == "$var":
                self._declare_variable(".".join(filter(None, scopes)), arguments)

    def _declare_variable(self, scope: str, arguments: list[str]) -> None:
        if arguments[:1] == ["port"]:
            message = "this is an extended VCD, from $dumpports; record it with $dumpvars"
            raise BadInput.at(self.path, None, message)
        if len(arguments) < 4 or not re.fullmatch("[0-9]{1,9}", arguments[1]):
            raise self._invalid(f"$var {' '.join(arguments)[:60]}")
        kind, size, code, *reference = arguments
        if kind in ("real", "realtime", "string", "event") or not int(size):
            return
        name, indices = split_range(" ".join(reference).removeprefix("\\"))
        if indices is not None and len(indices) != int(size):
            # The index is an array's, and the bits of its element have none.
            name, indices = "".join(reference).removeprefix("\\"), None
        self.variables.append(Variable(scope, name, int(size), code, indices))

    def batches(self, signals: Collection[Variable]) -> Iterator[Mapping[str, Changes]]:
        by_code = {self._number(signal): signal for signal in signals}
        codes = np.array(sorted(by_code), np.uint64)
        margin = max(_MAX_TIME_DIGITS, *(signal.width for signal in signals))
        for levels, records in self._chunks(margin):
            places = np.minimum(np.searchsorted(codes, records.codes), len(codes) - 1)
            (wanted,) = np.nonzero(codes[places] == records.codes)
            # NumPy sorts small integers in linear time.
            owners = places[wanted].astype(np.min_scalar_type(len(codes)))
            wanted = wanted[np.argsort(owners, kind="stable")]
            ends = np.cumsum(np.bincount(owners, minlength=len(codes)))
            batch = {}
            for code, own in zip(codes.tolist(), np.split(wanted, ends[:-1]), strict=True):
                signal = by_code[code]
                values = self._values(signal, levels, records.starts[own], records.ends[own])
                batch[signal.code] = Changes(records.times[own], values)
            yield batch

    def _number(self, signal: Variable) -> int:
        code = signal.code.encode("ascii", "replace")
        if len(code) > _MAX_CODE:
            raise self._invalid(f"the code of {signal.name} is over {_MAX_CODE} characters long")
        return int.from_bytes(code, "little")

    def _values(self, signal: Variable, text: Levels, starts: _Places, ends: _Places) -> Levels:
        """A short value is extended with zeros, unless its first digit is unknown."""
        width, sizes = signal.width, ends - starts
        rows: Levels = LEVEL_OF.take(sliding_window_view(text, width)[ends - width])
        if (sizes < width).any():
            fill = np.where(LEVEL_OF[text[starts]] == UNKNOWN, UNKNOWN, 0).astype(np.uint8)
            np.copyto(rows, fill[:, None], where=np.arange(width) < (width - sizes)[:, None])
        if (sizes > width).any() or not sizes.all() or rows.max(initial=0) == NO_LEVEL:
            raise self._invalid(f"a value of {signal.name} is not {width} binary digits")
        return rows

    def _chunks(self, margin: int) -> Iterator[tuple[Levels, _Records]]:
        """Each chunk's text, with `margin` spaces on both sides, and its changes."""
        spaces, now = b" " * margin, 0
        with open_text(self.path) as file:
            rest = self._header(file)[1].encode("ascii", "replace")
            while True:
                more = file.read(max(_CHUNK, len(rest))).encode("ascii", "replace")
                whole = rest + more
                plain = whole
                if b"$comment" in whole:
                    plain = _COMMENT.sub(lambda match: b" " * len(match[0]), whole)
                text = np.frombuffer(spaces + plain + spaces, np.uint8)
                may_be_cut = bool(more) or not whole[-1:].isspace()
                records, used, now = self._parse(text, now, bool(more), may_be_cut)
                yield text, records
                if not more:
                    return
                rest = whole[max(used - margin, 0) :]

    def _parse(
        self, text: Levels, now: int, continues: bool, may_be_cut: bool
    ) -> tuple[_Records, int, int]:
        """The changes, the place up to which they were read, and the time there.

        If the file `continues`, the last instant may too, and is left for the next chunk.
        """
        in_word = text > ord(" ")
        borders = np.flatnonzero(in_word[1:] != in_word[:-1]) + 1
        starts, ends = borders[::2], borders[1::2]
        first = text[starts]
        is_value = _values_among(_STARTS_VALUE[first])
        is_code = np.zeros_like(is_value)
        is_code[1:] = is_value[:-1]
        is_time = (first == ord("#")) & ~is_code
        if may_be_cut:
            # A simulator that is killed stops in the middle of a word, as a chunk does.
            is_time[-1:] = False

        (stamps,) = np.nonzero(is_time)
        instants = np.append(now, self._times(text, starts[stamps] + 1, ends[stamps]))
        if (np.diff(instants) < 0).any():
            back = instants[np.argmax(np.diff(instants) < 0)]
            raise self._invalid(f"time runs backwards after #{back}")
        count, used = len(starts), len(text)
        if continues:
            last = int(np.searchsorted(instants, instants[-1]))
            count = int(stamps[last - 1]) if last else 0
            used = int(starts[count]) if count else 0

        is_scalar = (LEVEL_OF[first] != NO_LEVEL) & ~is_code
        is_known = is_scalar | is_value | is_code | is_time | (first == ord("$"))
        if may_be_cut:
            is_known[-1:] = True
        if not is_known[:count].all():
            odd = np.argmin(is_known)
            word = text[starts[odd] : ends[odd]][:40].tobytes().decode()
            raise self._invalid(f"{word!r} is no change of a value")

        (words,) = np.nonzero((is_scalar | is_code)[:count])
        scalar = is_scalar[words]
        code_starts = starts[words] + scalar
        sizes = np.minimum(ends[words] - code_starts, _MAX_CODE + 1)
        eights: NDArray[np.uint64] = np.ndarray(len(text) - 7, "<u8", text.data, strides=(1,))
        records = _Records(
            instants[np.cumsum(is_time)[words]],
            eights[code_starts] & _CODE_MASKS[sizes],
            np.where(scalar, code_starts - 1, starts[words - 1] + 1),
            np.where(scalar, code_starts, ends[words - 1]),
        )
        return records, used, int(instants[-1])

    def _times(self, text: Levels, starts: _Places, ends: _Places) -> Times:
        sizes = ends - starts
        longest = int(sizes.max(initial=0))
        if longest > _MAX_TIME_DIGITS or not sizes.all():
            raise self._invalid(f"a time has no digits, or over {_MAX_TIME_DIGITS}")
        times = np.zeros(len(starts), np.int64)
        for place in range(longest, 0, -1):
            digits = (text[ends - place] - ord("0")) * (sizes >= place)
            if digits.max() > 9:
                raise self._invalid("a time is no whole number")
            times = times * 10 + digits
        return times


def _values_among(looks_so: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which words are values. A code may look like one, so in a run of such, every other one is."""
    if not (looks_so[1:] & looks_so[:-1]).any():
        return looks_so
    places = np.arange(len(looks_so))
    before_run = np.maximum.accumulate(np.where(looks_so, -1, places))
    values: NDArray[np.bool_] = ((places - before_run) & 1).astype(bool)
    return values
