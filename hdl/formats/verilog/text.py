"""Telling Verilog's code from its comments and strings, for all that searches it unparsed."""

import re
from functools import lru_cache

COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
COMMENT_OR_STRING = re.compile(rf'{COMMENT.pattern}|"(?:\\.|[^"\\\n])*"', re.DOTALL)
INCLUDE = re.compile(r'`include\s*"([^"\n]+)"')


@lru_cache(maxsize=8)
def code_of(text: str) -> str:
    """The text with its comments and strings blanked."""
    return COMMENT_OR_STRING.sub(lambda found: re.sub(r"[^\n]", " ", found[0]), text)
