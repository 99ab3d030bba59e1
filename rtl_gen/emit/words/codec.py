"""The encoder and the corrector of Hsiao's code, as modules that synthesis keeps whole.

They are built from the same code and decoder as the library's.
"""

from ...ecc.codes import hsiao_code
from ...ecc.decoder import Decoder
from .parts import Parts
from .text import ModuleText, Wire, literal


def encoder_module(parts: Parts, width: int) -> str:
    code, text = hsiao_code(width), ModuleText()
    data, checks = Wire("data", width), Wire("checks", code.length - width)
    text.ports += [f"input wire {data.type}data", f"output wire {checks.type}checks"]
    for place in range(checks.width):
        rows = code.rows_at(code.length - 1 - place)
        mask = "".join("01"[row in rows] for row in range(width))
        text.add(f"assign {checks.slice(place, 1)} = ^(data & {literal(mask)});")
    comment = f"The check bits of Hsiao's ({code.length}, {width}) code."
    return parts.add(f"encoder{width}", comment, text.body(), kept=True)


def corrector_module(parts: Parts, width: int, *, flags: bool) -> str:
    code, text = hsiao_code(width), ModuleText()
    decoder, count = Decoder(code, 1), code.length - width
    word, data = Wire("word", code.length), Wire("data", width)
    text.ports += [f"input wire {word.type}word", f"output wire {data.type}data"]
    checks, flips = text.wire("checks", count), text.wire("flips", width)
    text.wire("syndrome", count)
    pins = [("data", word.slice(count, width)), ("checks", checks.name)]
    text.instantiate(encoder_module(parts, width), "encoder", pins, parts.keep_instance)
    text.add(f"assign syndrome = checks ^ {word.slice(0, count)};")
    for place, cover in enumerate(reversed(decoder.covers)):
        tests = [
            f"(syndrome & {count}'b{cube.care:0{count}b}) == {count}'b{cube.value:0{count}b}"
            for cube in cover
        ]
        text.add(f"assign {flips.slice(place, 1)} = {' || '.join(tests)};")
    text.add(f"assign data = {word.slice(count, width)} ^ flips;")

    comment = f"Corrects one wrong bit in a word of Hsiao's ({code.length}, {width}) code"
    if flags:
        comment += ", and flags two"
        text.ports += ["output wire corrected", "output wire uncorrectable"]
        near = "".join("01"[own in decoder.corrections] for own in reversed(range(1 << count)))
        text.add(f"localparam [{len(near) - 1}:0] CORRECTABLE = {literal(near)};")
        text.add("assign uncorrectable = !CORRECTABLE[syndrome];")
        text.add("assign corrected = CORRECTABLE[syndrome] && |syndrome;")
    return parts.add(f"corrector{width}", f"{comment}.", text.body(), kept=True)
