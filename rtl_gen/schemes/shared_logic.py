"""A table as one decoder and one block of logic: the schemes `none`, `correct` and `detect`."""

from dataclasses import replace

from ...hdl.builder import Builder
from ...hdl.table import FlowTable
from ..claim import Claim, ClaimedNetlist, word_holds
from ..ecc.decoder import build_encoder
from ..logic.gates import sum_of_products
from ..options import Hardening
from .coded_state import CodedState


def plain(table: FlowTable, options: Hardening) -> ClaimedNetlist:
    return _build(CodedState.choose(table, options, 1, 0), 0, alarm=False)


def correct(table: FlowTable, options: Hardening) -> ClaimedNetlist:
    options = replace(options, code=options.code or "linear")
    state = CodedState.choose(table, options, 2 * options.t + 1, options.t)
    return _build(state, options.t, alarm=options.alarm)


def detect(table: FlowTable, options: Hardening) -> ClaimedNetlist:
    return _build(CodedState.choose(table, options, options.t + 1, 0), options.t, alarm=False)


def _build(state: CodedState, budget: int, *, alarm: bool) -> ClaimedNetlist:
    encoding, code = state.encoding, state.decoder.code
    builder, inputs = Builder.like(encoding.table)
    word = state.register(builder)
    value = state.decoder.build(builder, word)

    linear = code.leaders == (0,)
    words, width = (encoding.values, code.data_bits) if linear else (state.words, code.length)
    covers = encoding.covers(encoding.next_cubes(words, width))
    nets = sum_of_products(builder, [*inputs, *value], covers)
    builder.load(word, build_encoder(builder, code, nets[:width]) if linear else nets[:width])
    builder.outputs_like(encoding.table, nets[width:])

    detects = budget > state.decoder.radius
    if detects:
        illegal = sum_of_products(builder, value, [encoding.unused])
        builder.alarm(illegal)
    if alarm:
        state.add_alarm(builder, word)
    holds = word_holds(state.words, code.length)
    legal = state.legal if budget else ()
    claim = Claim(encoding.table, holds, budget, detects=detects, legal=legal)
    return ClaimedNetlist(builder.finish(), claim)
