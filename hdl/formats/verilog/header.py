"""What a module's users depend on besides its ports: its timescale and its parameters."""

import re
from collections.abc import Mapping

from ...word_design import REAL, Json, value_text
from .staging import Staged
from .text import COMMENT, INCLUDE

_TIMESCALE = re.compile(r"`timescale\s+(\d+\s*\w+\s*/\s*\d+\s*\w+)|`resetall")
_REAL_PARAMETER = re.compile(rf"\bparameter\s+(?:real\s+)?(\w+)\s*=\s*({REAL})\s*[,;)]")


def _split_at(staged: Staged, top: str) -> tuple[str, str]:
    """The design's text before a module, with what that includes, and from the module on."""
    text = COMMENT.sub(" ", "\n".join(staged.files[name] for name in staged.units))
    start = re.search(rf"\bmodule\s+(?:automatic\s+)?\\?{re.escape(top)}(?![\w$])", text)
    before, after = (text[: start.start()], text[start.start() :]) if start else (text, "")
    return INCLUDE.sub(lambda name: staged.files.get(name[1], ""), before), after


def timescale_of(staged: Staged, top: str) -> str | None:
    before, after = _split_at(staged, top)
    own = after.partition("endmodule")[0]
    if unit := re.search(r"\btimeunit\s+(\d+\s*\w+)\s*(?:/\s*(\d+\s*\w+))?", own):
        precision = re.search(r"\btimeprecision\s+(\d+\s*\w+)", own)
        return f"{unit[1]} / {unit[2] or (precision or unit)[1]}"
    return next(reversed(_TIMESCALE.findall(before)), None) or None


def parameters_of(
    staged: Staged, top: str, module: Json, known: Mapping[str, str]
) -> dict[str, str]:
    """The top's values as Verilog, in the source's order. `known` has those that slang gave."""
    values = dict(known)
    if not values:
        _, text = _split_at(staged, top)
        defaults = module.get("parameter_default_values", {})
        found = {name: value_text(value) for name, value in defaults.items()}
        # Yosys does not list those that are real numbers.
        found |= _REAL_PARAMETER.findall(text.partition("endmodule")[0])

        def place(name: str) -> int:
            declared = re.search(rf"(?<![\w$]){re.escape(name)}\s*=(?!=)", text)
            return declared.start() if declared else len(text)

        values = {name: found[name] for name in sorted(found, key=place)}
    return {name: staged.literals.get(value, value) for name, value in values.items()}
