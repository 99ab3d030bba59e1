"""FST files, GTKWave's compressed waveforms, streamed through the wellen library."""

import queue
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ...host.errors import BadInput, ToolError
from ...names import composed
from .dump import Changes, Variable, levels_of, levels_of_numbers, split_range, time_in_words

# A batch ends at the first new instant after this many changes.
_BATCH = 1 << 16

_Batch = Mapping[str, Changes]


class _Enough(Exception):
    """Raised in wellen's callback, which is the only way to end a stream early."""


class FstDump:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.variables: list[Variable] = []
        with self._opened() as waveform:
            self._timescale = str(waveform.timescale)
            for var in waveform.all_vars():
                if var.is_bit_vector and var.bitwidth:
                    scope = composed(var.full_name.removesuffix(var.name).removesuffix("."))
                    name, indices = split_range(composed(var.name).removeprefix("\\"))
                    if indices is not None and len(indices) != var.bitwidth:
                        name, indices = var.name, None
                    code = str(var.signal_id)
                    self.variables.append(Variable(scope, name, var.bitwidth, code, indices))

    def where(self, time: int) -> str:
        return time_in_words(time, self._timescale)

    def is_reversed(self, variable: Variable) -> bool:
        """wellen joins bits without saying so, but then reports changes of the parts too."""
        codes: set[str] = set()

        def first_step(_time: int, _values: object, changed: list[object]) -> None:
            codes.update(map(str, changed))
            raise _Enough

        with self._opened() as waveform, suppress(_Enough):
            waveform.stream_time_steps(first_step, _vars(waveform, [variable]))
        return bool(codes - {variable.code})

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            # It has no wheel for Windows.
            from pywellen import Waveform
        except ImportError:
            raise ToolError(
                "reading FST needs pywellen; install it with `pip install pywellen`, or give a VCD"
            ) from None
        try:
            yield Waveform(str(self.path), multi_threaded=False, stream_only=True)
        except (KeyboardInterrupt, SystemExit, MemoryError):
            raise
        except BaseException as error:  # A panic in Rust is no `Exception`.
            cause = str(error).partition("\n")[0]
            message = f"not valid FST ({cause}); let the simulator finish, which closes the file"
            raise BadInput.at(self.path, None, message) from None

    def batches(self, signals: Collection[Variable]) -> Iterator[_Batch]:
        """wellen calls back until the file ends, so it runs in a thread, a batch ahead."""
        ready: queue.Queue[_Batch | BaseException | None] = queue.Queue(1)
        unwanted = threading.Event()

        def deliver(batch: _Batch) -> None:
            if unwanted.is_set():
                raise _Enough
            ready.put(batch)

        def read() -> None:
            try:
                self._stream(signals, deliver)
            except BaseException as error:
                ready.put(error)
            else:
                ready.put(None)

        thread = threading.Thread(target=read, daemon=True)
        thread.start()
        try:
            while (item := ready.get()) is not None:
                if isinstance(item, BaseException):
                    raise item
                yield item
        finally:
            unwanted.set()
            while thread.is_alive():
                with suppress(queue.Empty):
                    ready.get(timeout=0.01)

    def _stream(self, signals: Collection[Variable], deliver: Callable[[_Batch], None]) -> None:
        widths = {signal.code: signal.width for signal in signals}
        # For each signal, times and values by turns.
        gathered: dict[str, list[Any]] = {code: [] for code in widths}
        count = latest = 0

        def flush() -> None:
            deliver({code: _changes(gathered[code], width) for code, width in widths.items()})
            for own in gathered.values():
                own.clear()

        def change(time: int, signal: object, value: int | str) -> None:
            nonlocal count, latest
            if count >= _BATCH and time != latest:
                flush()
                count = 0
            count += 1
            latest = time
            gathered[str(signal)] += time, value

        with self._opened() as waveform, suppress(_Enough):
            waveform.stream_changes(change, _vars(waveform, signals))
            flush()


def _vars(waveform: Any, signals: Collection[Variable]) -> list[Any]:
    by_code = {str(var.signal_id): var for var in waveform.all_vars()}
    return [by_code[code] for code in dict.fromkeys(signal.code for signal in signals)]


def _changes(gathered: list[Any], width: int) -> Changes:
    """A value is a number, or a text if some of its bits are neither 0 nor 1."""
    times, values = np.array(gathered[::2], np.int64), gathered[1::2]
    if str not in set(map(type, values)):
        return Changes(times, levels_of_numbers(values, width))
    texts = [value if isinstance(value, str) else f"{value:0{width}b}" for value in values]
    return Changes(times, levels_of(texts, width))
