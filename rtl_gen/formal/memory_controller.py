"""Proving a protected memory's module against the source's memory, by induction.

The invariant is that each copy of the word at a symbolic address is within t wrong bits of what it
should be: in the arrays, in a read register, or waiting to be written. It takes in any upsets that
keep it so. A cycle then gives the right data, makes no wrong bit of its own, and never adds one
copy's wrong bits to another's. The scrubber keeps its timetable, and leaves the word right.

Encoders and correctors are boxes here, of which only what `codec` proves is known.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...hdl.elaborate.cells import Elaborated
from ...hdl.host.errors import CheckFailed
from ...hdl.memory_protection import Scrub, edge_of
from ..memory_layout import ALARM_PIN, SCRUBBER, Layout, number_of
from .logic import FALSE, TRUE
from .memory_cycle import Cycle, State
from .vectors import Vector

# What would be wrong, and literals that all hold if it is.
_Failures = Iterator[tuple[str, Sequence[int]]]


class _Holder(NamedTuple):
    """While `counts` holds, `word` is one lane that should be `right`."""

    counts: int
    word: Vector
    right: Vector


class _Holders(NamedTuple):
    """Of one lane: where the next read would get it, each clocked port, and the scrubber's."""

    newest: _Holder
    ports: dict[int, _Holder]
    scrubber: _Holder


def check_controller(layout: Layout, module: Elaborated) -> None:
    """Raises `CheckFailed` with what can go wrong."""
    cycle = Cycle(layout, module)
    for failure, literals in _Induction(cycle).failures():
        if cycle.cnf.can(*literals):
            raise CheckFailed(failure)


class _Induction:
    def __init__(self, cycle: Cycle) -> None:
        self._cycle, self._cnf, self._layout = cycle, cycle.cnf, cycle.layout
        self._protection = cycle.layout.protection
        self._memory, self._lanes = self._protection.memory, range(len(self._protection.lanes))
        # What does not ask for this is shown for words with any number of wrong bits.
        self._is_within_t = self._cnf.fresh()
        self._now = [self._holders(cycle.now, lane) for lane in self._lanes]
        self._then = [self._holders(cycle.then, lane) for lane in self._lanes]
        self._cnf.require(self._is_orderly(cycle.now))
        for lane, holders in enumerate(self._now):
            for holder in (holders.newest, *holders.ports.values(), holders.scrubber):
                self._assume_near(lane, holder)
        self._assume_encoders()

    def failures(self) -> _Failures:
        yield from self._of_bookkeeping()
        for lane in self._lanes:
            for failure, literals in self._of_lane(lane):
                yield failure, [self._is_within_t, *literals]
        if self._protection.scrub:
            yield from self._of_scrubber(self._protection.scrub)
        if self._protection.alarm:
            yield from self._of_alarm()

    def _lane(self, row: Vector, lane: int) -> Vector:
        return [row[place] for place in self._layout.places(lane)]

    def _waiting(self, state: State, address: Vector) -> Iterator[tuple[Vector, Vector]]:
        """For each write that is waiting: its lanes at an address, and its row."""
        for number in range(len(self._memory.writes) if self._protection.delays_writes else 0):
            target, lanes, row = (
                state.registers[f"write{number}_waiting_{part}"]
                for part in ("address", "lanes", "row")
            )
            is_here = self._cnf.equal(target, address)
            yield [self._cnf.all([is_here, lane]) for lane in lanes], row

    def _is_waiting(self, state: State, lane: int) -> int:
        return self._cnf.any(lanes[lane] for lanes, _ in self._waiting(state, self._cycle.address))

    def _with_waiting(self, state: State, row: Vector, address: Vector) -> Vector:
        for lanes, newer in self._waiting(state, address):
            row = self._cycle.overlaid(row, newer, lanes)
        return row

    def _shown(self, state: State, number: int) -> Vector:
        """The row that one of the source's read ports decodes."""
        port, row = self._memory.reads[number], state.read[number]
        if port.clock is None:
            return self._with_waiting(state, row, self._cycle.pin(port.address))
        if not self._protection.holds_word(number):
            return row
        held, lanes = (state.registers[f"read{number}_held_{part}"] for part in ("row", "lanes"))
        return self._cycle.overlaid(row, held, lanes)

    def _is_forced(self, state: State, number: int, value: int | None) -> int:
        forced = state.registers.get(f"read{number}_forced", [])
        return self._cnf.equal(forced, self._layout.forced_values(number).index(value))

    def _scrubbers(self, state: State, name: str) -> Vector:
        """One of its registers. One that it has not is the number 0."""
        return state.registers.get(f"{SCRUBBER}_{name}", [])

    def _scrubber_is_here(self, state: State) -> int:
        address = self._cnf.plus(self._scrubbers(state, "position"), self._memory.first)
        return self._cnf.equal(address, self._cycle.address)

    def _holders(self, state: State, lane: int) -> _Holders:
        cnf, golden = self._cnf, self._lane(state.golden, lane)
        newest = self._with_waiting(state, state.stored, self._cycle.address)
        ports = {
            number: _Holder(
                cnf.all([state.is_tracked[number], self._is_forced(state, number, None)]),
                self._lane(self._shown(state, number), lane),
                self._lane(state.expected[number], lane),
            )
            for number, port in enumerate(self._memory.reads)
            if port.clock
        }
        scrubber = _Holder(FALSE, golden, golden)
        if self._protection.scrub:
            is_current = self._scrubbers(state, "current")[lane]
            counts = [is_current, self._scrubber_is_here(state), -self._is_waiting(state, lane)]
            word = self._lane(state.read[self._layout.scrubbers_read_port], lane)
            scrubber = _Holder(cnf.all(counts), word, golden)
        return _Holders(_Holder(TRUE, self._lane(newest, lane), golden), ports, scrubber)

    def _is_orderly(self, state: State) -> int:
        """The part of the invariant that is about the copied registers."""
        cnf, facts = self._cnf, []
        for number in range(len(self._memory.reads)):
            values = self._layout.forced_values(number)
            facts.append(cnf.any(self._is_forced(state, number, value) for value in values))
            for value in (value for value in values if value is not None):
                is_right = cnf.equal(self._cycle.data_of(state.expected[number]), value)
                is_shown = cnf.all(
                    [state.is_tracked[number], self._is_forced(state, number, value)]
                )
                facts.append(cnf.any([-is_shown, is_right]))
        if scrub := self._protection.scrub:
            (fetched,), wait = self._scrubbers(state, "fetched"), self._scrubbers(state, "wait")
            facts += [
                cnf.less(self._scrubbers(state, "position"), self._memory.depth),
                cnf.less(wait, scrub.interval - 1),
                cnf.any([-fetched, cnf.equal(wait, 0)]),
                cnf.any([fetched, cnf.equal(self._scrubbers(state, "current"), 0)]),
            ]
        return cnf.all(facts)

    def _corrector(self, name: str, lane: int) -> tuple[Vector, Vector, Vector]:
        """Its word, its data, and its two flags if it has any."""
        port, (bits, stored) = self._cycle.port, self._protection.lanes[lane]
        flags = ("corrected", "uncorrectable") if self._layout.has_flags else ()
        return (
            port(f"{name}.word", len(stored), is_input=False),
            port(f"{name}.data", len(bits), is_input=True),
            [port(f"{name}.{flag}", 1, is_input=True)[0] for flag in flags],
        )

    def _assume_near(self, lane: int, holder: _Holder) -> None:
        """Under `secded`, all that follows from it is that any corrector puts the word right."""
        cnf, width = self._cnf, len(self._protection.lanes[lane].bits)
        unless = [-self._is_within_t, -holder.counts]
        errors = cnf.differences(holder.word, holder.right)
        if self._protection.scheme == "tmr":
            for place in range(width):
                cnf.require(*unless, -cnf.more_than(self._protection.t, errors[place::width]))
        for name in (name for name, own in self._layout.correctors.items() if own == lane):
            word, data, flags = self._corrector(name, lane)
            right = [*holder.right[-width:], cnf.any(errors), FALSE]
            is_right = cnf.equal(data + flags, right[: width + len(flags)])
            cnf.require(*unless, -cnf.equal(word, holder.word), is_right)

    def _assume_encoders(self) -> None:
        """Each gives the check bits that stand for its data."""
        cycle, cnf = self._cycle, self._cnf
        for name, number in self._layout.encoders.items():
            lane = self._protection.lanes[number]
            data = cycle.port(f"{name}.data", len(lane.bits), is_input=False)
            checks = cycle.port(f"{name}.checks", lane.checks, is_input=True)
            for row in (cycle.now.golden, *cycle.rows_written):
                word = self._lane(row, number)
                has_data = cnf.equal(data, word[lane.checks :])
                cnf.require(-has_data, cnf.equal(checks, word[: lane.checks]))

    def _of_bookkeeping(self) -> _Failures:
        cycle, cnf, layout = self._cycle, self._cnf, self._layout
        clocks = {port.clock for port in layout.array.ports if port.clock}
        for array in layout.array_instances:
            for clock in clocks:
                is_wired = cnf.equal(cycle.pin(clock, array), cycle.pin(clock))
                yield f"its array {array} has the wrong clock", [-is_wired]
        for name, register in layout.registers.items():
            if register.is_copied:
                loads = cycle.loads[name]
                agree = cnf.equal(loads, loads[: register.width] * layout.copies)
                yield f"an upset in {name}_reg is not repaired", [-agree]
        yield "its registers can get out of step", [-self._is_orderly(cycle.then)]

        for number, port in enumerate(self._memory.reads):
            values = layout.forced_values(number)
            if port.clock and port.init.strip("x") and values[0] != number_of(port.init):
                yield f"read port {number} starts with the wrong data", [TRUE]
            for value in (value for value in values if value is not None):
                is_wrong = -cnf.equal(cycle.pin(port.data), value)
                is_forced = self._is_forced(cycle.now, number, value)
                yield f"read port {number} can be reset wrongly", [is_forced, is_wrong]

    def _of_lane(self, lane: int) -> _Failures:
        cycle, cnf = self._cycle, self._cnf
        now, then, bits = self._now[lane], self._then[lane], self._protection.lanes[lane].bits
        for number, port in enumerate(self._memory.reads):
            holder = now.ports.get(number) or now.newest._replace(counts=cycle.is_here(port))
            data = cycle.pin(port.data)[bits.start : bits.stop]
            is_right = cnf.equal(data, holder.right[-len(bits) :])
            yield f"read port {number} can give wrong data", [holder.counts, -is_right]

        yield "a word can be lost or spoilt", self._gains_errors(then.newest, now.newest)
        for number in range(len(self._memory.writes)):
            is_written = cycle.lanes_written(number)[lane]
            yield "a write can be lost", [is_written, -self._is_exact(then.newest)]
        for number, holder in then.ports.items():
            literals = self._gains_errors(holder, now.newest, now.ports[number])
            yield f"read port {number} can take or keep the wrong word", literals
        literals = self._gains_errors(then.scrubber, now.newest, now.scrubber)
        yield "the scrubber can act on a stale word", literals

    def _is_exact(self, holder: _Holder) -> int:
        return self._cnf.equal(holder.word, holder.right)

    def _gains_errors(self, holder: _Holder, *origins: _Holder) -> list[int]:
        """It is neither right, nor just as one of these was."""
        cnf, literals = self._cnf, [holder.counts, -self._is_exact(holder)]
        for origin in origins:
            is_same = cnf.equal(holder.word + holder.right, origin.word + origin.right)
            literals.append(-cnf.all([origin.counts, is_same]))
        return literals

    def _of_scrubber(self, scrub: Scrub) -> _Failures:
        """`starvation` counts on just this timetable."""
        cycle, cnf, tick = self._cycle, self._cnf, self._cycle.tick(scrub.edge)
        can_read = can_write = TRUE
        if scrub.read_port is not None:
            can_read = -cycle.pin(self._memory.reads[scrub.read_port].enable)[0]
        if scrub.write_port is not None:
            can_write = is_idle = -cnf.any(cycle.lanes_asked(scrub.write_port))
            if self._protection.delays_writes:
                name = f"write{scrub.write_port}_waiting_lanes"
                can_write = -cnf.any(cycle.now.registers[name])
                is_taken = cnf.any(cycle.then.registers[name])
                yield "an idle write port is kept from the scrubber", [tick, is_idle, is_taken]

        def before_and_after(name: str) -> tuple[Vector, Vector]:
            return self._scrubbers(cycle.now, name), self._scrubbers(cycle.then, name)

        (fetched,), (fetches,) = before_and_after("fetched")
        (wait, next_wait), (position, following) = map(before_and_after, ("wait", "position"))
        done, is_due = cnf.all([fetched, can_write]), cnf.equal(wait, 0)
        is_last = cnf.equal(position, self._memory.depth - 1)
        moves = cnf.choose(
            is_last, cnf.equal(following, 0), cnf.equal(following, cnf.plus(position, 1))
        )
        counts_down = cnf.choose(
            is_due, cnf.equal(next_wait, 0), cnf.equal(cnf.plus(next_wait, 1), wait)
        )
        timetable = [
            cnf.choose(done, moves, cnf.equal(following, position)),
            cnf.choose(done, cnf.equal(next_wait, scrub.interval - 2), counts_down),
            cnf.equal([fetches], [cnf.all([is_due, can_read, -done])]),
        ]
        yield "the scrubber can miss a word, or be late", [tick, -cnf.all(timetable)]

        is_here = self._scrubber_is_here(cycle.now)
        for lane, (now, then) in enumerate(zip(self._now, self._then, strict=True)):
            writes = (cycle.lanes_written(n)[lane] for n in range(len(self._memory.writes)))
            is_left = -cnf.any([*writes, self._is_waiting(cycle.now, lane)])
            has_word = cnf.all(
                [then.scrubber.counts, cnf.equal(then.scrubber.word, now.newest.word)]
            )
            yield (
                "the scrubber can pass a word unread",
                [tick, fetches, is_here, is_left, -has_word],
            )
            finds = [tick, can_write, now.scrubber.counts, -self._is_exact(now.scrubber)]
            is_repaired = self._is_exact(then.newest)
            yield "the scrubber can leave a wrong bit", [self._is_within_t, *finds, -is_repaired]
            if self._protection.scheme == "secded":
                _, _, (corrected, _) = self._corrector(f"{SCRUBBER}_corrector{lane}", lane)
                is_kept = cnf.equal(then.newest.word, now.newest.word)
                yield "the scrubber can hide an uncorrectable word", [-corrected, is_left, -is_kept]

    def _of_alarm(self) -> _Failures:
        cycle, cnf, now = self._cycle, self._cnf, self._cycle.now
        watched: list[tuple[str, Vector, Vector]] = []
        for number, port in enumerate(self._memory.reads):
            is_valid = is_inside = cycle.is_inside(cycle.pin(port.address))
            if port.clock:
                is_valid = self._is_forced(now, number, None)
                misses = [cycle.tick(edge_of(port)), *cycle.pin(port.enable), -is_inside]
                is_believed = self._is_forced(cycle.then, number, None)
                yield "an address past the end can raise the alarm", [*misses, is_believed]
            watched.append(
                (f"read{number}", self._shown(now, number), [is_valid] * len(self._lanes))
            )
        if self._protection.scrub:
            row = now.read[self._layout.scrubbers_read_port]
            watched.append((SCRUBBER, row, self._scrubbers(now, "current")))

        corrected, lost = [error for errors in cycle.errors.values() for error in errors], []
        for owner, row, valid in watched:
            for lane, (bits, _) in enumerate(self._protection.lanes):
                word = self._lane(row, lane)
                if self._protection.scheme == "secded":
                    given, _, flags = self._corrector(f"{owner}_corrector{lane}", lane)
                    yield "the alarm watches the wrong word", [-cnf.equal(given, word)]
                else:
                    flags = [-cnf.equal(word, word[: len(bits)] * self._protection.arrays), FALSE]
                corrected.append(cnf.all([valid[lane], flags[0]]))
                lost.append(cnf.all([valid[lane], flags[1]]))
        alarm = cycle.port(ALARM_PIN, 2, is_input=False)
        yield "its alarm can be wrong", [-cnf.equal(alarm, [cnf.any(corrected), cnf.any(lost)])]
