"""The one way to read a user's text file, and the one way to write an output."""

import codecs
import gzip
import io
import os
import re
import uuid
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from .errors import BadInput

# A file is read whole, so a wrong path must not fill the memory.
_MAX_BYTES = 256 << 20
_SNIFFED = 1 << 16
# Byte-order marks. UTF-32's come first, since one of them starts with one of UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, warn: Callable[[Path, None, str], None] | None = None) -> str:
    """Decode a file by its byte-order mark, else as UTF-8, else as Windows-1252.

    Every kind of line end comes back as a line feed.
    """
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise _unreadable(path, error) from None
    if len(data) > _MAX_BYTES:
        raise BadInput.at(path, None, f"it is over {_MAX_BYTES >> 20} MiB; give a smaller file")
    for encoding in _encodings(data):
        is_guess = encoding == "cp1252"
        try:
            text = _decode_mixed(data) if is_guess else data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if warn and is_guess:
                warn(
                    path, None, "it is read as Windows-1252; if names look wrong, save it as UTF-8"
                )
            return re.sub("\r+\n|\r", "\n", text).removesuffix("\x1a")
    raise _not_text(path)


def _decode_mixed(data: bytes) -> str:
    """Windows-1252, but for what is valid UTF-8. One file may have been through two editors."""
    text = data.decode("utf-8-sig", errors="surrogateescape")
    return re.sub(
        "[\udc80-\udcff]+",
        lambda stray: stray[0].encode(errors="surrogateescape").decode("cp1252"),
        text,
    )


def first_bytes(path: Path) -> bytes:
    """Enough of a file to tell its format."""
    try:
        with path.open("rb") as file:
            return file.read(_SNIFFED)
    except OSError as error:
        raise _unreadable(path, error) from None


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """`read_text` for a file of any size, which may be gzipped. Its start decides its encoding."""
    is_packed = first_bytes(path).startswith(b"\x1f\x8b")
    try:
        with gzip.GzipFile(path) if is_packed else path.open("rb") as file:
            start = file.read(_SNIFFED)
            file.seek(0)
            for encoding in _encodings(start):
                try:
                    text = codecs.getincrementaldecoder(encoding)().decode(start)
                except UnicodeError:
                    continue
                if "\0" not in text:
                    break
            else:
                raise _not_text(path)
            with io.TextIOWrapper(file, encoding, errors="replace") as decoded:
                yield decoded
    except (gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise BadInput.at(path, None, f"cannot unpack it ({error}); compress it again") from None
    except OSError as error:
        raise _unreadable(path, error) from None


def _unreadable(path: Path, error: OSError) -> BadInput:
    remedy = "give the files in it" if isinstance(error, IsADirectoryError) else "check the path"
    return BadInput.at(path, None, f"cannot read it ({error.strerror}); {remedy}")


def _not_text(path: Path) -> BadInput:
    return BadInput.at(path, None, "this is not a text file in a known encoding; save it as UTF-8")


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    if data[:2].count(0) == 1:
        return ["utf-16-le" if data[0] else "utf-16-be"]
    return ["utf-8-sig", "cp1252"]


def write_files(contents: Mapping[Path, str | bytes]) -> None:
    """Write files whole. None is replaced until all are safely on the disk."""
    drafts: dict[Path, Path] = {}
    path = None
    try:
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_name(f".{uuid.uuid4().hex}.part")
            with draft.open("xb") as file:
                drafts[path] = draft
                file.write(_encoded(content))
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        message = f"cannot write it ({error.strerror}); choose another folder with -o"
        raise BadInput.at(str(path), None, message) from None
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _encoded(content: str | bytes) -> bytes:
    # Python holds the bytes of a file name that is not UTF-8 as surrogates, which UTF-8 forbids.
    return content.encode(errors="backslashreplace") if isinstance(content, str) else content
