"""A study's deck as a proven model, from the cache where nothing has changed."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import get_args

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.errors import InputError, did_you_mean
from orchestrator.files.cache import digest, recall, remember
from orchestrator.model import Description, Distribution, Variable
from orchestrator.netlist.reader import Deck, parse_deck, read_deck
from orchestrator.netlist.resizing import with_sizes_written
from orchestrator.spice.assemble import Assembler, Assembly
from orchestrator.spice.model import SpiceModel, options_in
from orchestrator.spice.nominal import nominal_error
from orchestrator.spice.physical import positive_quantities, unphysical_warnings
from orchestrator.spice.program import Engine, Program
from orchestrator.spice.proof import (
    OF_ROUNDING,
    OF_THE_SOLVER,
    Prover,
    measure_warnings,
    misread_value,
)
from orchestrator.spice.reference import Reference
from orchestrator.spice.supervisor import Kind, MissingSimulatorError, Supervisor
from orchestrator.spice.testbench import with_measured_expressions
from orchestrator.study import Corner, Netlist, Study
from orchestrator.variation.conditions import top_scope, under_conditions, with_parameters
from orchestrator.variation.formula import Node, Value, formula_of, nominal_of
from orchestrator.variation.traps import draw_warnings
from orchestrator.variation.vary import vary

ENGINES = ("auto", "reload", "batch")
NOMINAL_TIMEOUT = 600.0

_TILT = 1.3


def compile_deck(study: Study, corner: Corner | None = None, *, engine: str = "auto") -> SpiceModel:
    """The study's deck at one corner, on the fastest engine that is shown to be right."""
    if engine not in ENGINES:
        advice = did_you_mean(engine, ENGINES) or f"; choose from {', '.join(ENGINES)}"
        raise InputError(f"there is no engine '{engine}'{advice}")
    corner = corner or Corner()
    try:
        deck = under_conditions(_read(study, corner), study, corner)
        simulator, warnings = _simulator(deck, engine)
        with closing(simulator):
            key = _cache_key(deck, study, engine, simulator)
            if stored := recall("circuits", key):
                return SpiceModel.from_json(stored)
            model = _compile(deck, study, engine, simulator).with_warnings(*warnings)
    except RecursionError:
        raise InputError(
            "the deck's parameters or functions refer to themselves, or pass the limit of about "
            "150 levels",
            study.place("circuit"),
        ) from None
    remember("circuits", key, model.to_json())
    return model


def _read(study: Study, corner: Corner) -> Deck:
    if isinstance(study.circuit, Netlist):
        deck = parse_deck(study.circuit.text, "the netlist", study.folder, corner.sections)
    elif isinstance(study.circuit, Path) and study.circuit.exists():
        deck = read_deck(study.circuit, corner.sections)
    else:
        raise InputError(f"cannot find the deck {study.circuit}", study.place("circuit"))
    return with_measured_expressions(deck if study.analysis else with_sizes_written(deck))


def _simulator(deck: Deck, engine: str) -> tuple[Supervisor, list[str]]:
    simulator = Supervisor("batch" if engine == "batch" else "library", deck.settings)
    try:
        simulator.version  # noqa: B018 (starts it)
    except MissingSimulatorError as missing:
        if engine != "auto":
            raise
        simulator, _ = _simulator(deck, "batch")
        return simulator, [f"every sample starts ngspice anew, which is slow: {missing}"]
    return simulator, []


def _compile(deck: Deck, study: Study, engine: str, simulator: Supervisor) -> SpiceModel:
    timeout = study.timeout or NOMINAL_TIMEOUT
    scope, parameters = top_scope(deck, study)
    with ExitStack() as stack:
        references = [
            stack.enter_context(closing(_reference(deck, study, parameters, simulator.kind, z)))
            for z in (0.0, _TILT)
        ]
        varied = vary(deck, scope, study, references[0])
        assembler = Assembler(deck, varied.top, study, simulator, references[0])
        tilted = {*scope.draws.sites, *(v.name for v in _variables_of(parameters))}
        for prune in (True, False):  # if pruning changes the answer, leave more to ngspice
            assembly = assembler.assemble(prune=prune)
            prover = Prover(assembly, simulator, timeout)
            notes, error = _prove_deck(prover, references, tilted, deck)
            if error is None:
                break
        if error:
            raise error
    chosen, program, reasons = _choose_engine(prover, engine)
    program = replace(program, positive=positive_quantities(varied.top, assembly.slots))
    warnings = [
        *deck.warnings,
        *draw_warnings(varied.top, program.formula.variables),
        *varied.warnings,
        *unphysical_warnings(program),
        *assembly.warnings,
        *notes,
        *reasons,
    ]
    settings = {"spiceinit": "; ".join(deck.settings)} if deck.settings else {}
    about = Description(
        identity=_identity(program, assembly),
        engine=chosen,
        variables=program.formula.variables,
        quantities=assembly.slots.described(),
        nominal=dict.fromkeys(assembly.metrics),
        seconds=0.0,
        deck="",
        versions={"ngspice": simulator.version, **settings},
        warnings=tuple(dict.fromkeys(warnings)),
    )
    return _measured(SpiceModel(program, about, timeout), study)


def _variables_of(parameters: dict[str, Value]) -> tuple[Variable, ...]:
    return formula_of([value for value in parameters.values() if isinstance(value, Node)]).variables


def _reference(
    deck: Deck, study: Study, parameters: dict[str, Value], kind: Kind, z: float
) -> Reference:
    """The user's deck with each of its own and the study's parameters' normals at `z`."""
    values = {name: nominal_of(value) for name, value in parameters.items()}
    for name, value in parameters.items():
        if isinstance(value, Node):
            values[name] = float(formula_of([value])(np.array([[z]]))[0, 0])
    normal = np.array(z if study.variation.netlist else 0.0)
    variates = (float(Variable("", distribution=d).variate(normal)) for d in get_args(Distribution))
    moved = with_parameters(deck, values, study.place("variation", "parameters"))
    return Reference(moved, kind, study.timeout or NOMINAL_TIMEOUT, tuple(variates))


def _prove_deck(
    prover: Prover, references: list[Reference], tilted: set[str], deck: Deck
) -> tuple[list[str], InputError | None]:
    """Compare with ngspice's own reading at the nominal point, and with every draw off centre."""
    program = prover.program
    tilt = np.array([_TILT * (variable.name in tilted) for variable in program.formula.variables])
    cases = list(zip(references, [0 * tilt, tilt][: 1 + tilt.any()], strict=False))
    with ThreadPoolExecutor(2) as threads:
        rows = [program.formula(point[None])[0] for _, point in cases]
        running = [
            threads.submit(r.run, program.stages, row)
            for (r, _), row in zip(cases, rows, strict=True)
        ]
        try:
            for point in (*(point for _, point in cases), *_far_points(program)):
                prover.reloaded(point)
            answers = [each.result() for each in running]
        except BaseException:
            for reference in references:
                reference.close()
            raise
    if answers[0].failures:
        raise nominal_error(answers[0], references[0].places, deck.place)
    for (reference, point), row, theirs in zip(cases, rows, answers, strict=True):
        if theirs.failures:
            continue  # off centre it may leave the model's bins, or simply not converge
        what = prover.difference(point, prover.observed(theirs, program.stages), OF_THE_SOLVER)
        if what:
            cause = f"spiceyield's reading of the deck differs from ngspice's own in {what}"
            return [], misread_value(prover.assembly, reference, row) or InputError(
                cause, deck.place
            )
    return measure_warnings(prover.assembly, prover.reloaded(0 * tilt), answers[0]), None


def _far_points(program: Program) -> list[Floats]:
    """Points that move every variable, among those that stay in their nominal bins if any do."""
    count = len(program.formula.variables)
    draws = np.random.default_rng(0).standard_normal((2, 200 if program.choices else 1, count))
    points = []
    for scale, candidates in zip((2.0, 0.7), draws, strict=True):
        moved = program.formula(scale * candidates)[:, program.choices].sum(axis=1)
        points.append(scale * candidates[moved.argmin()])
    return points if count else []


def _choose_engine(prover: Prover, engine: str) -> tuple[Engine, Program, list[str]]:
    program, assembly = prover.program, prover.assembly
    if prover.simulator.kind == "batch":
        return "batch", program, []
    if engine == "reload":
        return "reload", program, []
    obstacle = assembly.alterations.obstacle
    if card := assembly.changes_circuit:
        obstacle = f"{card.place}: '{card.text}' changes the circuit between analyses"
    for attempt in dict.fromkeys([program.early_stop, ()]) if obstacle is None else ():
        candidate = replace(program, early_stop=attempt)
        what = _in_place_difference(prover, candidate)
        if what is None:
            return "in-place", candidate, []
        obstacle = f"altering the loaded circuit gives another answer for {what}"
    return "reload", program, [f"each sample is loaded afresh, which is slower: {obstacle}"]


def _in_place_difference(prover: Prover, program: Program) -> str | None:
    job = program.in_place()
    # The nominal point comes last, to show that nothing stays behind from the others.
    for point in (*_far_points(program), np.zeros(len(program.formula.variables))):
        if program.formula(point[None])[:, program.choices].any():
            continue
        observed = prover.observe(job, point)
        if program.early_stop:
            observed = {name: value for name, value in observed.items() if "the end" not in name}
        if what := prover.difference(point, observed, OF_ROUNDING):
            return what
    return None


def _measured(model: SpiceModel, study: Study) -> SpiceModel:
    """The model with its nominal values, its cost and its time limit filled in."""
    origin = np.zeros((1, len(model.about.variables)))
    count, seconds = 1, math.inf
    for _ in range(3):  # the first pays for starting and loading
        start = time.perf_counter()
        rows = model.simulate(np.repeat(origin, count, axis=0))
        seconds = min(seconds, (time.perf_counter() - start) / count)
        if seconds > 1:
            break
        count = min(40, math.ceil(0.005 / seconds))
    values = [None if np.isnan(value) else value for value in rows.values[0].tolist()]
    model.about = replace(
        model.about,
        nominal=dict(zip(model.about.nominal, values, strict=True)),
        seconds=seconds,
        deck=model.printing_deck(origin[0], (), options_in(rows.notes.get(0, ""))),
    )
    model.timeout = study.timeout or max(30.0, round(100 * model.about.seconds))
    return model


def _identity(program: Program, assembly: Assembly) -> str:
    variables = [(v.name, v.distribution, v.truncate) for v in program.formula.variables]
    formula = [variables, program.formula.steps, program.formula.outputs]
    commands = [(stage.commands, stage.scalars) for stage in program.stages]
    return digest([formula, program.deck, commands, program.settings, list(assembly.metrics)])


def _cache_key(deck: Deck, study: Study, engine: str, simulator: Supervisor) -> str:
    keys = {"analysis", "variation", "metrics", "timeout", "solver"}
    return digest(
        [
            _code_version(),
            [simulator.kind, simulator.version, engine],
            [(card.text, str(card.place)) for card in (*deck.cards, *deck.control)],
            [deck.settings, deck.warnings, sorted(study.specs)],
            study.model_dump(mode="json", include=keys),
            [str(study.place("metrics", name)) for name in study.metrics],
        ]
    )


@cache
def _code_version() -> list[tuple[str, int, int]]:
    package = Path(__file__).parents[1]
    files = (f for part in ("netlist", "variation", "spice") for f in (package / part).glob("*.py"))
    return [(f.name, (found := f.stat()).st_size, found.st_mtime_ns) for f in sorted(files)]
