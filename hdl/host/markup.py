"""Text that XML and HTML can hold, whatever a design's names and paths contain."""

import re

# XML 1.0 has no way to write most control characters, surrogates, U+FFFE or U+FFFF, not even as
# references. HTML forbids DEL and the C1 controls too.
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def legible(text: str) -> str:
    r"""The text with each forbidden character spelled out, as in `\x1b`."""
    return _FORBIDDEN.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
