"""From a deck and a study to a program: elaborate, write the template, bind the testbench."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.control.metrics import Prominence
from orchestrator.errors import InputError, SimulationError
from orchestrator.model import Status
from orchestrator.netlist.cards import NAME, Card
from orchestrator.netlist.control import is_testbench
from orchestrator.netlist.expression import literal
from orchestrator.netlist.reader import Deck
from orchestrator.spice.alters import Alterations, alterations, overwritten
from orchestrator.spice.data_files import refuse_missing
from orchestrator.spice.loading import Loaded
from orchestrator.spice.metrics import add_metrics, chosen_metrics
from orchestrator.spice.nominal import is_rejected, nominal_error, solver_warnings
from orchestrator.spice.operating_point import (
    extreme_nodes,
    node_voltages,
    range_around,
    weakly_held_nodes,
)
from orchestrator.spice.passes import Passes
from orchestrator.spice.program import (
    ANOTHER_START,
    Program,
    in_open_loops,
    safer_options,
    with_options,
)
from orchestrator.spice.protocol import Job, Stage, Vector
from orchestrator.spice.reference import SET_UP, Reference
from orchestrator.spice.restoring import obstacle_among, restorations
from orchestrator.spice.slots import Slots, escaped
from orchestrator.spice.supervisor import Detail
from orchestrator.spice.template import Lines, deck_text, write_template
from orchestrator.spice.testbench import NamedVector, Plot, Testbench
from orchestrator.study import Study
from orchestrator.variation.circuit import Instance
from orchestrator.variation.formula import formula_of, nominal_of

_MANY_MODEL_CHANGES = 6
_MOST_STEPS = 1e9
_MOST_STEPS_TO_WATCH = 5000  # ngspice searches all the steps so far, at every step


@dataclass(frozen=True)
class Assembly:
    """A program, and what is needed to prove and describe it."""

    program: Program
    slots: Slots
    metrics: dict[str, NamedVector]
    alterations: Alterations
    bench: Testbench
    warnings: list[str]
    lines: Lines
    nominal: Detail
    """What `lines` gave with each slot at its nominal value."""


class Assembler:
    def __init__(
        self,
        loaded: Loaded,
        top: Instance,
        study: Study,
        passes: Passes,
        reference: Reference,
    ) -> None:
        self.loaded, self.deck, self.top, self.study = loaded, loaded.deck, top, study
        self.passes, self.reference = passes, reference

    def assemble(self, *, prune: bool) -> Assembly:
        study, self.slots = self.study, Slots()
        commands, replaces = self.deck.control, study.analysis is not None
        self.warnings = _left_out(self.loaded.written, commands, replaces=replaces)
        wanted = {name for card in commands for name in NAME.findall(card.text)}
        self.lines = write_template(self.top, self.slots, wanted=wanted, prune=prune)
        refuse_missing(self.lines)
        weak = weakly_held_nodes(self.top)
        bench, metrics, nominal, notes = self._measure(shows_operating_point=bool(weak))
        for name, node in bench.drawn.items():
            self.slots.column(node, name)
        voltages = self._operating_points(bench, nominal, weak)
        stages, reads, watched = self._reading(bench, metrics, voltages, weak, nominal)
        alters = alterations(self.top, self.slots)
        self._put_back(bench, alters)
        hints = _node_sets(voltages) if study.solver.warm_start else []
        fed = alters.has_feeds and write_template(
            self.top, self.slots, wanted=wanted, prune=prune, fed=True
        )
        program = Program(
            formula=formula_of(list(self.slots.columns)),
            deck=deck_text(self.lines, *hints),
            stages=stages,
            settings=self.deck.settings,
            metrics=tuple(reads.index(result.vector) for result in metrics.values()),
            watched=tuple(watched),
            supplies=tuple(
                at for at, name in enumerate(reads) if at not in watched and name[:3] != "sy_"
            ),
            plausible=range_around(v for plot in voltages.values() for v in plot.values()),
            quantities=tuple(self.slots.quantities.values()),
            choices=tuple(alters.choices),
            alters=_alter_stages(alters, bench),
            early_stop=self._early_stop(bench, nominal),
            printout=self._printout(bench, metrics),
            resident_deck=deck_text(fed, *hints) if fed else "",
            open_loops=tuple(map(str, self.loaded.reading.endless)),
        )
        warnings = [
            *self.warnings,
            *notes,
            *overwritten(alters.targets, bench.sequence),
            *solver_warnings(nominal, wants_klu=study.solver.klu),
        ]
        return Assembly(program, self.slots, metrics, alters, bench, warnings, self.lines, nominal)

    def _measure(
        self, *, shows_operating_point: bool
    ) -> tuple[Testbench, dict[str, NamedVector], Detail, list[str]]:
        """The testbench, its metrics, its nominal run and warnings.

        What the deck only prints is measured if the deck and the study measure nothing else.
        """
        study, reading = self.study, self.loaded.reading
        specified = {name.lower() for name in study.specs}
        for least in (Prominence.ALWAYS, Prominence.IF_NOTHING_ELSE):
            bench = Testbench(
                [line.card for line in self.top.lines if is_testbench(line.card)],
                self.deck.control,
                self.top.scope,
                attached=reading.script.attached,
                hidden=reading.script.hidden(least, reading.requested),
                replaces=study.analysis is not None,
                shows_operating_point=shows_operating_point,
            )
            bench.hidden |= reading.script.hidden(least, specified)
            has_more = least < Prominence.IF_NOTHING_ELSE and not study.metrics
            has_more &= Prominence.IF_NOTHING_ELSE in reading.script.prominence.values()
            if has_more and bench.results.keys() <= bench.hidden:
                continue
            bench.start_afresh(self.deck.settings)
            self._refuse_endless(bench)
            added = add_metrics(bench, study, self._simulate)
            nominal = self._simulate(bench)
            metrics, notes = chosen_metrics(bench, added, nominal, study)
            if metrics or not has_more:
                break
        return bench, metrics, nominal, notes

    def _put_back(self, bench: Testbench, alters: Alterations) -> None:
        """Start the commands of the in-place engine with those that undo the testbench's."""

        def on_a_fresh_load(stage: Stage) -> dict[str, Vector]:
            job = Job(deck_text(self.lines), (stage,), detail="whole")
            row = np.array([[node.nominal for node in self.slots.columns]])
            answers = self.passes.simulator.run(job, row, self.passes.timeout)
            return {} if answers.failures else answers.details[0].plots[0]

        if alters.obstacle or not bench.lasting:
            return
        card = obstacle_among(bench.lasting, bench.sequence)
        old = (
            None
            if card
            else restorations(bench.lasting, self.reference.temperature, on_a_fresh_load)
        )
        if old is None:
            card = card or bench.lasting[0]
            alters.obstacle = f"{card.place}: '{card.text}' changes the circuit between analyses"
        else:
            alters.commands[:0] = map(escaped, old)

    def _stages(self, bench: Testbench) -> list[Stage]:
        stages = []
        for number, plot in enumerate(bench.plots):
            commands = [self.slots.template(command) for command in plot.commands]
            text = "\n".join([*commands, *map(escaped, plot.closing(number))])
            stages.append(
                Stage(text, "analysis" if plot.analysis else "loop" if plot.inner else "lenient")
            )
        return stages

    def _simulate(self, bench: Testbench, options: str = "") -> Detail:
        """The nominal circuit. If it takes safer options to solve it, every sample gets them."""
        stages = with_options(self._stages(bench), options)
        row = np.array([node.nominal for node in self.slots.columns])
        self._refuse_undefined(row)
        (answers,) = self.passes.run(Job(deck_text(self.lines), stages), row)
        if not answers.failures:
            return answers.details[0]
        analyses = (plot.analysis.place for plot in bench.plots if plot.analysis)
        place = next((p for p in analyses if p.line), self.deck.place)
        status, cause = answers.failures[0]
        if status == Status.TIMEOUT and (loops := self.loaded.reading.endless):
            answers = replace(answers, failures={0: (status, in_open_loops(cause, loops))})
            place = loops[0]
        if is_rejected(answers):
            own = self.reference.run(stages, row)
            if own.failures:
                raise nominal_error(own, self.reference.lines, place)
        elif not options and answers.failures[0][0] != Status.TIMEOUT:
            safer = safer_options(deck_text(self.lines))
            with suppress(SimulationError):
                detail = self._simulate(bench, safer)
                bench.plots[0].commands.append([safer])
                self.warnings.append(
                    f"the nominal circuit needs `{safer}`, so every sample is solved that "
                    f"way; without: {answers.failures[0][1]}"
                )
                return detail
        raise nominal_error(answers, self.lines, place)

    def _refuse_undefined(self, row: Floats) -> None:
        for name, column in self.slots.quantities.items():
            if not np.isfinite(row[column]):
                raise InputError(f"{name} is nominally {row[column]}", self.deck.place)

    def _refuse_endless(self, bench: Testbench) -> None:
        for plot in bench.plots if self.study.timeout is None else ():
            if plot.analysis and plot.kind == "tran":
                words = "".join(
                    p if isinstance(p, str) else repr(nominal_of(p)) for p in plot.commands[0]
                )
                step, stop, _, longest = (*map(literal, words.split()[1:]), None, None, None, None)[
                    :4
                ]
                if step and stop and stop / (longest or step) > _MOST_STEPS:
                    raise SimulationError(
                        f"this transient takes {stop / (longest or step):.0e} steps, and would "
                        "time out; if that is meant, set `timeout` in the study",
                        plot.analysis.place,
                    )

    def _operating_points(
        self, bench: Testbench, nominal: Detail, weak: Collection[str]
    ) -> dict[int, dict[str, float]]:
        """By plot, the nominal node voltages; solved again if they look false themselves."""

        def found_in(detail: Detail) -> dict[int, dict[str, float]]:
            return {
                number: {n: v for n, v in node_voltages(vectors).items() if n not in bench.aliases}
                for number, vectors in enumerate(detail.plots)
                if _starts_at_operating_point(bench.plots[number])
            }

        voltages = found_in(nominal)
        levels = [(name in weak, v) for plot in voltages.values() for name, v in plot.items()]
        low, high = range_around(v for is_weak, v in levels if not is_weak)
        if all(low <= v <= high for _, v in levels):
            return voltages
        try:
            return found_in(self._simulate(bench, ANOTHER_START))
        except SimulationError:
            return voltages

    def _reading(
        self,
        bench: Testbench,
        metrics: dict[str, NamedVector],
        voltages: dict[int, dict[str, float]],
        weak: Collection[str],
        nominal: Detail,
    ) -> tuple[tuple[Stage, ...], list[str], dict[int, None]]:
        """The stages with the vectors that they read, all of those in order, and the watched."""
        stages, reads, watched = [], list[str](), dict[int, None]()
        for number, stage in enumerate(self._stages(bench)):
            scalars = tuple(result.vector for result in metrics.values() if result.plot == number)
            is_sweep = number in voltages and bench.plots[number].kind == "dc"
            levels, suspects = voltages.get(number, {}), weak
            if is_sweep:
                suspects = weakly_held_nodes(self.top, in_a_sweep=True)
                ends = node_voltages(nominal.plots[number], -1)
                levels = {name: max(v, ends.get(name, v), key=abs) for name, v in levels.items()}
            nodes = tuple(name for name in suspects if name in levels)
            nodes += tuple(extreme_nodes(levels, suspects)) if nodes else ()
            stage = stage._replace(scalars=scalars)
            stages.append(
                stage._replace(extremes=nodes) if is_sweep else stage._replace(first_values=nodes)
            )
            reads += scalars
            for name in nodes:
                for _ in range(1 + is_sweep):
                    watched |= {len(reads): None} if name in suspects else {}
                    reads.append(name)
        return tuple(stages), reads, watched

    def _early_stop(self, bench: Testbench, nominal: Detail) -> tuple[str, ...]:
        last = bench.plots[-1]
        is_alone = [plot for plot in bench.plots if plot.kind == "tran" or plot.inner] == [last]
        if not (self.study.solver.stop_when_measured and is_alone and last.settled_by):
            return ()
        if nominal.plots[-1]["time"].size > _MOST_STEPS_TO_WATCH:
            return ()
        return (".option autostop", *("".join(map(str, card)) for card in last.settled_by))

    def _printout(self, bench: Testbench, metrics: dict[str, NamedVector]) -> tuple[str, ...]:
        """A template for each plot, and one that prints the metrics from a plot of their own."""
        bench.plots = [replace(plot) for plot in bench.plots]
        commands = ["setplot new", "set numdgt=12"]
        for name, result in metrics.items():
            name = re.sub(r"\W", "_", name.lower())
            commands += [f"let {name} = {bench.recall(result, -1)}", f"print {name}"]
        return (*(stage.commands for stage in self._stages(bench)), escaped("\n".join(commands)))


def _left_out(deck: Deck, commands: Sequence[Card], *, replaces: bool) -> list[str]:
    """Warnings about what plain ngspice would act on, and we do not."""
    texts, heads = {card.text for card in commands}, {card.head for card in commands}
    if replaces:
        changes = re.compile(r"alter|opt|set (units|temp)")
        left = [c for c in deck.control if changes.match(c.text) and c.text not in texts]
        reason = "since `analysis` replaces the .control block"
    else:
        others = (c for c in deck.cards if is_testbench(c) and c.text[1:] not in texts)
        left = [
            c for c in others if c.head != ".meas" and c.head[1:] in heads and "run" not in heads
        ]
        reason = "since the .control block has its own"
    return [f"{card.place}: '{card.text}' is not run, {reason}" for card in left[:1]]


def _starts_at_operating_point(plot: Plot) -> bool:
    is_solved = plot.analysis is not None and "uic" not in plot.analysis.names
    return is_solved and plot.kind in ("op", "dc", "tran")


def _alter_stages(alters: Alterations, bench: Testbench) -> tuple[Stage, ...]:
    stages = [Stage("\n".join(alters.commands), "strict")]
    # While the time is not zero, each altermod computes every device's temperature model again.
    many = sum(command.startswith("altermod") for command in alters.commands) > _MANY_MODEL_CHANGES
    last = bench.latest_analysis()
    is_late = last is not None and last.head.removeprefix(".") in ("tran", "dc")
    return (Stage(SET_UP), *stages) if many and is_late else tuple(stages)


def _node_sets(voltages: dict[int, dict[str, float]]) -> list[str]:
    first = next(iter(voltages.values()), {})
    return [escaped(f".nodeset v({node})={voltage:.4f}") for node, voltage in sorted(first.items())]
