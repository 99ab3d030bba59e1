"""Proving that an alarm says what its registers hold. Its own gates are taken to be sound.

Of two bits, the top one is for a word beyond correction and the other for a corrected one. A
scheme that only detects has the top bit alone.
"""

from collections.abc import Sequence

from ...hdl.words import bits
from ..claim import ClaimedNetlist, LegalWords
from ..ecc.codes import errors
from .cnf import Cnf
from .counterexample import Counterexample, fewest, staged
from .logic import FALSE
from .miter import Miter


def alarm_failure(built: ClaimedNetlist) -> Counterexample | None:
    """Register contents for which the alarm is wrong, if there are any."""
    return _within_reach(built) or _beyond_reach(built)


def _within_reach(built: ClaimedNetlist) -> Counterexample | None:
    """With no wrong bit the alarm is silent. With some that are corrected, it says just that."""
    miter = Miter(built, cnf := Cnf())
    netlist = built.netlist
    wrong = [FALSE] * len(netlist.flops)
    for bus in netlist.registers:
        if bus.radius:
            flops = [q - netlist.flop_nets.start for q in bus.nets]
            for index in flops:
                wrong[index] = cnf.fresh()
            cnf.require(-cnf.more_than(bus.radius, [wrong[index] for index in flops]))
    state = miter.any_state()
    word = [cnf.parity(pair) for pair in zip(miter.word_of(state), wrong, strict=True)]
    frame = miter.frame(state, word, "none")
    lost, *corrected = frame.alarm_bits

    failures = [("a false alarm", [cnf.any(frame.alarm_bits), -cnf.any(wrong)])]
    for bit in corrected:
        failures.append(("an alarm that calls a correctable error uncorrectable", [lost]))
        failures.append(("a wrong bit that raises no alarm", [-bit, cnf.any(wrong)]))
    for shows, goal in failures:
        if cnf.solve(goal):
            fewest(cnf, goal, wrong)
            return staged(miter, [frame], shows)
    return None


def _beyond_reach(built: ClaimedNetlist) -> Counterexample | None:
    """A word that is near no legal one raises the top bit alone, whatever the others hold."""
    if not built.claim.legal:
        return None
    miter = Miter(built, cnf := Cnf())
    word = [cnf.fresh() for _ in built.netlist.flops]
    frame = miter.frame([FALSE] * len(miter.source.flops), word, "none")
    lost, *corrected = frame.alarm_bits
    reported = cnf.all([lost, -cnf.any(corrected)])
    for legal in built.claim.legal:
        near = near_legal(cnf, legal, [word[index] for index in legal.flops])
        if cnf.solve([-near, -reported]):
            run = staged(miter, [frame], "an illegal word that the alarm does not report as such")
            return run.unjudged()
    return None


def near_legal(cnf: Cnf, legal: LegalWords, word: Sequence[int]) -> int:
    """A literal that says that a word is within the radius of a legal one."""
    length = len(word)

    def differences(literals: Sequence[int], value: int) -> list[int]:
        pairs = zip(literals, bits(value, length), strict=True)
        return [-literal if bit else literal for literal, bit in pairs]

    if not legal.linear:
        return cnf.any(-cnf.more_than(legal.radius, differences(word, w)) for w in legal.words)

    # A linear code has too many words to list. Two words differ by one of them just if Gaussian
    # elimination leaves the same remainder of both, and that remainder is linear in the word.
    rows: list[int] = []

    def remainder(value: int) -> int:
        for row in rows:
            value = min(value, value ^ row)
        return value

    for generator in legal.words:
        if row := remainder(generator):
            rows.append(row)
    bit_remainders = [bits(remainder(1 << shift), length) for shift in reversed(range(length))]
    syndrome = [
        cnf.parity(bit for bit, row in zip(word, bit_remainders, strict=True) if row[place])
        for place in range(length)
    ]
    correctable = sorted({remainder(error) for error in errors(length, legal.radius)})
    return cnf.any(-cnf.any(differences(syndrome, value)) for value in correctable)
