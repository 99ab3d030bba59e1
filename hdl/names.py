"""When two spellings are one name, and when one is probably a slip for the other."""

import re
import unicodedata
from functools import lru_cache

# Punctuation that a slip adds or changes. Between digits it tells S1_1 from S11, so there it stays.
_STOP = r"""[\s.,;:!?_"`()\N{IDEOGRAPHIC FULL STOP}\N{HYPHEN}-\N{EM DASH}]"""
_STOPS = re.compile(rf"(?<!\d){_STOP}+|{_STOP}+(?!\d)|(?<=\D)-+|(?<=\d)-+(?!\d)")
# A whole number as a spreadsheet or a data frame may write it: 1.0, or 1E+00.
_EXPORTED_NUMBER = re.compile(r"[0-9]{1,9}(\.0+|(\.[0-9]+)?[eE]\+[0-9]{1,2})")
# Letters that are typed or scanned for digits.
_LOOKALIKES = str.maketrans("oil", "011")
# Cyrillic and Greek letters that look like Latin ones, and then those.
_HOMOGLYPHS = str.maketrans(
    "\u0410\u0412\u0415\u041a\u041c\u041d\u041e\u0420\u0421\u0422\u0425"
    "\u0430\u0435\u043e\u0440\u0441\u0443\u0445"
    "\u0391\u0392\u0395\u0396\u0397\u0399\u039a\u039c\u039d\u039f\u03a1\u03a4\u03a5\u03a7\u03bf",
    "ABEKMHOPCTXaeopcyxABEZHIKMNOPTYXo",
)
# Shorter names differ by a letter on purpose too often.
_SHORTEST_MISTYPED = 4
# Each of a table's names is compared with many others.
_CACHED_NAMES = 8192


def composed(text: str) -> str:
    """Unicode's form NFC, in which unflip holds names. macOS writes é as e and an accent."""
    return unicodedata.normalize("NFC", text)


def as_seen(name: str) -> str:
    """The name without full-width forms, ligatures, and characters that print as nothing."""
    if name.isascii():
        return name
    plain = unicodedata.normalize("NFKC", name)
    return "".join(letter for letter in plain if unicodedata.category(letter) != "Cf")


def skeleton(name: str) -> str:
    """Equal for names that differ only in case, accents, punctuation, or O for 0 and l for 1."""
    return _letters(name).translate(_LOOKALIKES) or name


def looks_like(name: str, other: str) -> bool:
    """Whether two names print alike, though one may have letters of another alphabet."""
    return as_seen(name).translate(_HOMOGLYPHS) == as_seen(other).translate(_HOMOGLYPHS)


@lru_cache(maxsize=_CACHED_NAMES)
def _letters(name: str) -> str:
    if _EXPORTED_NUMBER.fullmatch(name) and float(name).is_integer():
        return str(int(float(name)))
    parts = unicodedata.normalize("NFD", as_seen(name).casefold())
    return _STOPS.sub("", re.sub("[\u0300-\u036f]", "", parts))


def is_mistyped(name: str, meant: str) -> bool:
    """Whether two letters are swapped, a letter is doubled, or an inner one is added or lost.

    A changed letter, digit or ending does not count: WAIT_A, WAIT_B and WAIT are all good names.
    Each word is judged by itself, so WAIT_ACK and WAIT_NACK are good too.
    """
    words, meant_words = name.casefold().split("_"), meant.casefold().split("_")
    if len(words) == len(meant_words):
        differing = [pair for pair in zip(words, meant_words, strict=True) if pair[0] != pair[1]]
        if len(differing) == 1:
            name, meant = differing[0]
    shorter, longer = sorted((_letters(name), _letters(meant)), key=len)
    if len(longer) < _SHORTEST_MISTYPED or len(longer) - len(shorter) > 1 or shorter == longer:
        return False
    place = next((i for i, letter in enumerate(shorter) if letter != longer[i]), len(shorter))
    if len(shorter) == len(longer):
        pair = longer[place : place + 2]
        return pair.isalpha() and shorter == longer[:place] + pair[::-1] + longer[place + 2 :]
    is_inner = 0 < place < len(shorter) or (place > 0 and longer[place] == longer[place - 1])
    return is_inner and longer[place].isalpha() and shorter == longer[:place] + longer[place + 1 :]
