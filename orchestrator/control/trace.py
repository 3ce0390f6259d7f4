"""A control block followed line by line without a simulator: partial evaluation.

Counters, lists and constants are computed, so loops and branches that depend only on those unroll
into a straight run of steps. Where the course depends on a result, the whole statement becomes one
step, which ngspice will run. See Jones, Gomard and Sestoft, "Partial Evaluation and Automatic
Program Generation" (1993), on online partial evaluation.
"""

from collections.abc import Iterator, Mapping
from itertools import count

from orchestrator.control.commands import Machine, Surroundings
from orchestrator.control.draws import draws_anything
from orchestrator.control.loops import feeds_back, pass_signature, read_loop
from orchestrator.control.memory import UNKNOWN, Binding, Reads
from orchestrator.control.steps import Visit
from orchestrator.control.syntax import (
    Block,
    Branch,
    Loop,
    Statement,
    argument,
    exits,
    flattened,
    heads,
    leads_to,
    levels,
    opening,
    read_by,
    simulates,
    steering,
)
from orchestrator.control.values import is_true
from orchestrator.errors import InputError, Place, SimulationError
from orchestrator.model import LoopKind
from orchestrator.netlist.cards import Card
from orchestrator.netlist.control import JUMPS, SHOWS
from orchestrator.netlist.expression import literal

MAX_EFFORT = 60_000
"""Statements to follow in one block. Loops that would take more are left to ngspice."""

_PASSES_TO_TELL = 3
"""The first pass may be special, and it takes two more to see what they share."""


class _Jump(Exception):
    def __init__(self, card: Card) -> None:
        self.card = card


class _UndecidedError(Exception):
    """A result decides whether a jump is taken, and so what follows it."""


class BlockTracer:
    def __init__(
        self, block: Block, surroundings: Surroundings, forced: Mapping[Place, LoopKind]
    ) -> None:
        self.machine, self.forced = Machine(surroundings), forced
        self.visits: list[Visit] = []
        self.left_to_ngspice: dict[Loop, LoopKind] = {}
        self.warnings: list[str] = []
        self._effort = 0
        self._counts: dict[Loop, float | None] = {}
        self._run_block(block, None, is_top=True)

    def _run_block(self, block: Block, loop: Loop | None, *, is_top: bool) -> None:
        """`loop` is the one whose body this is. ngspice reads the top level as it goes."""
        at = 0
        while at < len(block):
            statement, at = block[at], at + 1
            if is_top:
                self._read_counts(statement)
            saved = self._saved() if exits(statement) and not isinstance(statement, Card) else None
            try:
                self._run(statement, is_top=is_top)
            except _Jump as jump:
                target = next((n for n, s in enumerate(block) if leads_to(jump.card, s)), None)
                if loop and leads_to(jump.card, loop):
                    raise
                if is_top:
                    self.warnings.append(
                        f"{jump.card.place}: ngspice finds nowhere to go for '{jump.card.text}', "
                        "and carries on; outside a loop or an `if`, it can only jump back"
                    )
                elif target is None:
                    raise
                else:
                    at = target
            except _UndecidedError:
                assert saved is not None
                self._restore(saved)
                if is_top and loop is None:
                    self._run_whole(statement, is_top=True)
                    continue
                self._run_rest(block[at - 1 :], loop)
                return

    def _run_rest(self, rest: Block, loop: Loop | None) -> None:
        """What is left of a pass or a branch, in a block of its own that a jump can leave."""
        place = opening(rest[0]).place
        if loop and loop.card.head != "label":
            self._run_whole(Loop(Card("repeat 1", place), rest), may_leave=True)
        else:
            self._run_whole(Branch(Card("if 1", place), rest))

    def _run(self, statement: Statement, *, is_top: bool) -> None:
        self._effort += 1
        if isinstance(statement, Loop):
            self._run_loop(statement, is_top=is_top)
        elif isinstance(statement, Branch):
            taken = self._test(statement.card)
            if taken is not None:
                self._run_block(
                    statement.body if taken else statement.otherwise, None, is_top=False
                )
            elif heads(statement) - {"if", "else", "end", *SHOWS}:
                self._run_whole(statement)
        elif statement.head in JUMPS:
            raise _Jump(statement)
        else:
            self.machine.execute(statement)

    def _run_whole(
        self, statement: Statement, *, may_leave: bool = False, is_top: bool = False
    ) -> None:
        if exits(statement) and not is_top:
            raise _UndecidedError
        for loop in _loops_in(statement):
            if may_leave and loop is statement:
                continue
            if draws_anything(flattened([loop]), self.machine.macros):
                raise InputError(
                    "this loop draws anew in each pass, but its passes build on each other or on "
                    "results; draw before the loop, or start each pass with `reset`",
                    loop.card.place,
                )
            if simulates(loop):
                self.left_to_ngspice.setdefault(loop, "search")
        self.machine.execute_whole(statement, may_leave=may_leave)

    def _run_loop(self, loop: Loop, *, is_top: bool) -> None:
        saved, outer, lines = self._saved(), self.machine.passes, list(flattened([loop]))
        draws = draws_anything(lines, self.machine.macros)
        visit, leaving = Visit(loop, draws or "reset" in heads(loop)), None
        try:
            self._follow(visit, must_unroll=draws, is_top=is_top and loop.card.head == "label")
        except _Jump as jump:
            visit.is_complete, leaving = True, jump
        except _UndecidedError:
            visit.passes.clear()
        self.machine.passes = outer
        inner = self.visits[saved[1] :]
        sampling = next((each for each in inner if each.kind == "monte-carlo"), None)
        forced = self.forced.get(loop.card.place)
        if read_loop(visit, forced, must_unroll=draws or sampling is not None):
            self.visits.append(visit)
            if leaving:
                raise leaving
            return
        if sampling:
            raise InputError(
                f"the Monte Carlo loop at {sampling.loop.card.place} stands inside this one, which "
                "a result steers; give the commands of one sample under `analysis`",
                loop.card.place,
            )
        self._restore(saved)
        if simulates(loop):
            self.left_to_ngspice[loop] = visit.kind
        self._run_whole(loop, is_top=is_top)

    def _follow(self, visit: Visit, *, must_unroll: bool, is_top: bool) -> None:
        """Run passes until the loop ends, or until more of them would tell nothing new."""
        loop, outer, before = visit.loop, self.machine.passes, None
        deciding = sorted(steering(loop.body))
        ending = sorted(
            steering((Branch(loop.card, (Card("break", loop.card.place),)), *loop.body))
        )
        for number, (label, is_sure) in enumerate(self._passes(loop)):
            if not is_sure and (not visit.redraws or number >= _PASSES_TO_TELL):
                return
            now = self._signatures(ending), self._signatures(deciding)
            if before and is_sure and now[0] == before[0] and self._can_run_for_ever(visit):
                raise SimulationError(
                    "this loop never ends, so every sample would time out", loop.card.place
                )
            if before and now[1] == before[1] and self._is_settled(visit):
                return
            before, start = now, len(self.machine.steps)
            self.machine.passes = {**outer, visit: number}
            visit.labels.append(label)
            try:
                goes_on = self._run_pass(loop, is_top=is_top)
            finally:
                visit.passes.append(self.machine.steps[start:])
            if not goes_on:
                break
            is_open = any(step.may_leave for step in visit.passes[-1])
            if is_open and (not visit.redraws or number + 1 >= _PASSES_TO_TELL):
                return
            self._effort += 1
            if self._effort > MAX_EFFORT and number + 1 >= _PASSES_TO_TELL:
                return
            if not must_unroll and feeds_back(visit, number):
                return
        visit.is_complete = True

    def _run_pass(self, loop: Loop, *, is_top: bool) -> bool:
        """Whether the loop goes on."""
        try:
            self._run_block(loop.body, loop, is_top=is_top)
        except _Jump as jump:
            card = jump.card
            if leads_to(card, loop):
                return True
            if card.head == "goto" or loop.card.head == "label":
                raise
            if levels(card) > 1:
                raise _Jump(Card(f"{card.head} {levels(card) - 1}", card.place)) from None
            return card.head == "continue"
        return loop.card.head != "label"

    def _passes(self, loop: Loop) -> Iterator[tuple[str, bool]]:
        """Each pass's label, and whether it is sure to take place."""
        card = loop.card
        if card.head == "foreach":
            name, _, listed = argument(card).partition(" ")
            text = self.machine.memory.substituted(listed, Reads())[1]
            if UNKNOWN in text:
                raise _UndecidedError
            for word in text.replace('"', "").replace(",", " ").split():
                self.machine.memory.variables[name] = Binding(None, hash(word), words=(word,))
                yield word, True
            return
        times = self._counts.get(loop)
        for number in count():
            if card.head == "repeat":
                goes_on = None if times is None else number + 1 <= times
            elif card.head == "label" or (card.head == "dowhile" and number == 0):
                goes_on = True
            else:
                goes_on = self._test(card)
            if goes_on is False:
                return
            yield str(number + 1), goes_on is True

    def _is_settled(self, visit: Visit) -> bool:
        """Whether the last two passes of a loop that redraws are alike."""
        if not visit.redraws or not simulates(visit.loop) or len(visit.passes) < 2:
            return False
        if self.forced.get(visit.loop.card.place, "monte-carlo") != "monte-carlo":
            return False
        return pass_signature(visit.passes[-1]) == pass_signature(visit.passes[-2])

    def _can_run_for_ever(self, visit: Visit) -> bool:
        card = visit.loop.card
        is_counted = card.head == "foreach" or (card.head == "repeat" and argument(card))
        return not is_counted and not any(step.may_leave for step in visit.passes[-1])

    def _signatures(self, names: list[str]) -> list[object]:
        found = map(self.machine.memory.find, names)
        return [b and (b.signature, [e.signature for e in b.elements.values()]) for b in found]

    def _test(self, card: Card) -> bool | None:
        return is_true(self.machine.value(argument(card), card))

    def _read_counts(self, statement: Statement) -> None:
        """ngspice reads the count of a `repeat` before it runs the outermost block around it."""
        for loop in _loops_in(statement):
            if loop.card.head == "repeat":
                text = self.machine.memory.substituted(argument(loop.card), Reads())[1]
                is_unset = any(not self.machine.memory.find(n) for n in read_by(loop.card))
                times = literal(text.split()[0]) if text else float("inf")
                self._counts[loop] = (
                    1 if times is None and is_unset and "&" not in loop.card.text else times
                )

    def _saved(self) -> tuple[Machine, int]:
        return self.machine.copy(), len(self.visits)

    def _restore(self, saved: tuple[Machine, int]) -> None:
        self.machine = saved[0]
        del self.visits[saved[1] :]


def _loops_in(statement: Statement) -> Iterator[Loop]:
    if isinstance(statement, Loop):
        yield statement
    if not isinstance(statement, Card):
        for inner in (*statement.body, *getattr(statement, "otherwise", ())):
            yield from _loops_in(inner)
