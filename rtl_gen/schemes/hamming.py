"""The scheme `hamming`: a coded state register, with one fault domain for each of its bits.

The register `state` holds one word of a code of distance 2t+1, by default a linear one. Code bit i,
counted from the right, has two cones, which share no gate with those of any other bit:

- `correct{i}` reads the whole register, and gives the bits of its corrected data value that
  `next{i}` reads. It is the same `Decoder` for every bit. It is left out if it has no gate.
- `next{i}` reads the inputs and that value, and gives bit i of the next state's code word. In the
  leftmost 2t+1 bits it also gives a copy of every output: copy 0 in the leftmost, and so on.

Each output is the majority of its copies, in a last voter `vote_{output}`. So a gate may serve
several words, but reaches one bit of each: one bit of the state, and one copy of each output. An
output that never changes is tied off, with no copies and no voter.

All the correctors agree even on a word that is beyond correction, and a value that belongs to no
state acts as `Encoding` says. So any word leads to a legal one in a single cycle.

Chung 6.3 codes the outputs too, and shares nothing. That is in `chung`.
"""

from dataclasses import replace

from ...hdl.builder import Builder
from ...hdl.netlist import Kind
from ...hdl.table import FlowTable
from ..claim import Claim, ClaimedNetlist, word_holds
from ..logic.espresso import minimise
from ..logic.gates import sum_of_products
from ..options import Hardening
from .chung import chung
from .coded_state import CodedState
from .voting import vote_outputs

_CORRECTOR = "A corrector: the data bits of the state, from a word that may have wrong bits."
_LOGIC = "One bit of the next state's code word, and in some cones a copy of the outputs."


def coded_state(table: FlowTable, options: Hardening) -> CodedState:
    """The code, the decoder and the states' values that `hamming` builds with."""
    if not options.follows_chung:
        options = replace(options, code=options.code or "linear")
    return CodedState.choose(table, options, 2 * options.t + 1, options.t)


def hamming(table: FlowTable, options: Hardening) -> ClaimedNetlist:
    state = coded_state(table, options)
    if options.follows_chung:
        return chung(state, options)
    encoding, copy_count = state.encoding, 2 * options.t + 1
    builder, inputs = Builder.like(table)
    word = state.register(builder)
    output_cubes = encoding.output_cubes()
    constants = encoding.constant_outputs()
    varying = [column for column in range(len(output_cubes)) if column not in constants]
    output_covers = minimise(encoding.variables, [output_cubes[column] for column in varying])

    copies: list[list[int]] = [[] for _ in output_cubes]
    for position, cubes in enumerate(encoding.next_cubes(state.words, state.length)):
        bit = state.length - 1 - position
        covers = minimise(encoding.variables, [cubes])
        if position < copy_count:
            covers = covers + output_covers
        # In one cone with the logic, synthesis would copy parts of the corrector to save depth.
        with builder.cone(f"correct{bit}", purpose=_CORRECTOR):
            value = state.decoder.build_for(builder, word, covers)
        with builder.cone(f"next{bit}", purpose=_LOGIC):
            loaded, *outputs = sum_of_products(builder, [*inputs, *value], covers)
        builder.load([word[position]], [loaded])
        for column, net in zip(varying, outputs, strict=False):
            copies[column].append(net)

    for column, level in constants.items():
        copies[column] = [builder.gate(Kind.ONE if level else Kind.ZERO)] * copy_count
    vote_outputs(builder, table, copies, options)
    if options.alarm:
        state.add_alarm(builder, word)
    holds = word_holds(state.words, state.length)
    claim = Claim(table, holds, options.t, covers_gates=True, legal=state.legal)
    return ClaimedNetlist(builder.finish(), claim)
