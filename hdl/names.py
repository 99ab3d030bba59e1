"""When two spellings are one name, and when one is probably a slip for the other."""

import re
import unicodedata

# Punctuation that a slip adds or changes. Between digits it tells S1_1 from S11, so there it stays.
_STOP = r"""[\s.,;:!?_"`()\N{IDEOGRAPHIC FULL STOP}\N{HYPHEN}-\N{EM DASH}]"""
_STOPS = re.compile(rf"(?<!\d){_STOP}+|{_STOP}+(?!\d)|(?<=\D)-+|(?<=\d)-+(?!\d)")
# A whole number as a spreadsheet or a data frame may write it: 1.0, or 1E+00.
_EXPORTED_NUMBER = re.compile(r"[0-9]{1,9}(\.0+|(\.[0-9]+)?[eE]\+[0-9]{1,2})")
# Letters that are typed or scanned for digits.
_LOOKALIKES = str.maketrans("oil", "011")
# Shorter names differ by a letter on purpose too often.
_SHORTEST_MISTYPED = 4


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


def _letters(name: str) -> str:
    if _EXPORTED_NUMBER.fullmatch(name) and float(name).is_integer():
        return str(int(float(name)))
    parts = unicodedata.normalize("NFD", as_seen(name).casefold())
    return _STOPS.sub("", re.sub("[\u0300-\u036f]", "", parts))


def is_mistyped(name: str, meant: str) -> bool:
    """Whether two letters are swapped, a letter is doubled, or an inner one is added or lost.

    A changed letter, digit or ending does not count: WAIT_A, WAIT_B and WAIT are all good names.
    """
    shorter, longer = sorted((_letters(name), _letters(meant)), key=len)
    if len(longer) < _SHORTEST_MISTYPED or len(longer) - len(shorter) > 1 or shorter == longer:
        return False
    place = next((i for i, letter in enumerate(shorter) if letter != longer[i]), len(shorter))
    if len(shorter) == len(longer):
        pair = longer[place : place + 2]
        return pair.isalpha() and shorter == longer[:place] + pair[::-1] + longer[place + 2 :]
    is_inner = 0 < place < len(shorter) or (place > 0 and longer[place] == longer[place - 1])
    return is_inner and longer[place].isalpha() and shorter == longer[:place] + longer[place + 1 :]
