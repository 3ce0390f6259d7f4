"""A study's deck as a proven model, from the cache where nothing has changed."""

import math
import re
import time
from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from orchestrator.arrays import Floats
from orchestrator.control.sample import as_variables
from orchestrator.errors import InputError, nearest_or_all
from orchestrator.files.cache import digest, recall, remember
from orchestrator.model import QUIETLY, WITH_FILES, Description, Proving
from orchestrator.netlist.reader import Deck
from orchestrator.pdk.names import with_plain_names
from orchestrator.spice.assemble import Assembler, Assembly
from orchestrator.spice.block_proof import prove_block
from orchestrator.spice.comparison import Comparer
from orchestrator.spice.data_files import contents_of
from orchestrator.spice.effects import idle_warnings, prove_devices
from orchestrator.spice.loading import Loaded, load
from orchestrator.spice.model import SpiceModel
from orchestrator.spice.osdi import modules_used, require_modules
from orchestrator.spice.passes import Passes, Rerun
from orchestrator.spice.phase import phase_warnings
from orchestrator.spice.physical import positive_quantities, unphysical_warnings
from orchestrator.spice.program import Engine, Program
from orchestrator.spice.proof import Proof, choose_engine, foresee_engine
from orchestrator.spice.reference import Reference, quirks_of
from orchestrator.spice.supervisor import MissingSimulatorError, Supervisor
from orchestrator.spice.template import deck_text
from orchestrator.study import Corner, Study
from orchestrator.variation.conditions import top_scope
from orchestrator.variation.formula import Value, variables_of
from orchestrator.variation.scope import TOO_DEEP, Scope
from orchestrator.variation.traps import draw_warnings
from orchestrator.variation.vary import vary

ENGINES = ("auto", "reload", "batch")
NOMINAL_TIMEOUT = 600.0

_LONG_SECONDS = 1.0
_PLACEHOLDER = (
    "the spread is a placeholder that `init` made up, so no yield from it means anything; put your "
    "own figures under `variation`"
)
_SLOW = "every sample starts ngspice anew, which is slow"


def compile_deck(
    study: Study, corner: Corner | None = None, *, engine: str = "auto", proving: Proving = QUIETLY
) -> SpiceModel:
    """The study's deck at one corner, on the fastest engine that is shown to be right.

    Raises `MoreCornersError` if the deck steps through conditions that the corner leaves open.
    """
    if engine not in ENGINES:
        advice = nearest_or_all(engine, ENGINES)
        raise InputError(f"there is no engine '{engine}'{advice}")
    corner = corner or Corner()
    try:
        loaded = load(study, corner)
        simulator, warnings = _simulator(loaded.deck, engine)
        with closing(simulator):
            key = _cache_key(loaded, study, engine, simulator)
            if stored := recall("circuits", key):
                return SpiceModel.from_json(stored)
            require_modules(modules_used(loaded.deck), loaded.deck, simulator.kind)
            with closing(Passes(simulator, study.timeout or NOMINAL_TIMEOUT, proving)) as passes:
                model = _compile(loaded, study, engine, passes).with_warnings(*warnings)
    except RecursionError:
        raise InputError(f"the deck's {TOO_DEEP}", study.place("circuit")) from None
    remember("circuits", key, model.to_json())
    return model


def first_look(loaded: Loaded, study: Study, proving: Proving = QUIETLY) -> dict[str, Floats]:
    """Each metric of a deck that is not proven: nominally, at one draw, and at its mirror image."""
    timeout = study.timeout or NOMINAL_TIMEOUT
    simulator, _ = _simulator(loaded.deck, "auto")
    with closing(simulator), closing(Passes(simulator, timeout, proving)) as passes:
        require_modules(modules_used(loaded.deck), loaded.deck, simulator.kind)
        scope, parameters, drawn = _top_scope(loaded, study, simulator, timeout)
        with closing(
            Proof(loaded.given, study, parameters | drawn, simulator.kind, timeout)
        ) as proof:
            top = vary(loaded.deck, scope, study, loaded.corner, proof.nominal).top
            assembly = Assembler(loaded, top, study, passes, proof.nominal).assemble(prune=True)
        engine: Engine = "batch" if simulator.kind == "batch" else "reload"
        about = _described(loaded, assembly.program, assembly, engine, simulator)
        model, job = SpiceModel(assembly.program, about, timeout), assembly.program.reloading()
        draws = np.random.default_rng(0).standard_normal(len(about.variables))
        points = np.outer([0, 1.5, -1.5], draws)
        rows = model.program.formula(points)
        for row in rows:
            passes.foresee(job, row)
        for row in rows:
            passes.run(job, row)
        values = [model.solved_by(Rerun(passes), point[None])[0].values[0] for point in points]
    return dict(zip(about.metrics, np.transpose(values), strict=True))


def _simulator(deck: Deck, engine: str) -> tuple[Supervisor, list[str]]:
    commands = [card.text for card in deck.control]
    if engine != "batch" and any(re.search(r"\bfourier\d", text) for text in commands):
        cause = "ngspice numbers the vectors of `fourier` anew at each call"
        return _simulator(deck, "batch")[0], [f"{_SLOW}: {cause}"]
    simulator = Supervisor("batch" if engine == "batch" else "library", deck.settings)
    try:
        simulator.version  # noqa: B018 (starts it)
    except MissingSimulatorError as missing:
        if engine != "auto":
            raise
        return _simulator(deck, "batch")[0], [f"{_SLOW}: {missing}"]
    return simulator, []


def _top_scope(
    loaded: Loaded, study: Study, simulator: Supervisor, timeout: float
) -> tuple[Scope, dict[str, Value], dict[str, Value]]:
    """Also the parameters that the study makes random, and those that the block's draws are."""
    with closing(Reference(loaded.given, simulator.kind, timeout)) as plain:
        quirks = quirks_of(simulator, timeout)
        scope, parameters = top_scope(loaded.deck, study, quirks, plain.temperature)
    return scope, parameters, as_variables(loaded.reading.draws, scope)


def _compile(loaded: Loaded, study: Study, engine: str, passes: Passes) -> SpiceModel:
    deck, simulator, timeout = loaded.deck, passes.simulator, passes.timeout
    scope, parameters, drawn = _top_scope(loaded, study, simulator, timeout)
    own = [variable.name for value in parameters.values() for variable in variables_of(value)]
    of_block = [variable.name for value in drawn.values() for variable in variables_of(value)]
    with closing(Proof(loaded.given, study, parameters | drawn, simulator.kind, timeout)) as proof:
        proof.begin(passes)
        varied = vary(deck, scope, study, loaded.corner, proof.nominal)
        assembler = Assembler(loaded, varied.top, study, passes, proof.nominal)
        for prune in (True, False):  # if pruning changes the answer, leave more to ngspice
            assembly = assembler.assemble(prune=prune)
            comparer = Comparer(_as_written(assembly), passes)
            foresee_engine(Comparer(assembly, passes), engine)
            if prune:
                prove_devices(comparer, proof.nominal, {*scope.draws.sites, *own, *of_block})
            notes, error = proof.of_deck(comparer, scope.draws.sites)
            if error is None:
                break
        if error:
            raise error
        if study.solver.warm_start:
            warm = Comparer(_as_written(assembly, is_warm=True), passes)
            proof.of_warm_start(comparer, warm, scope.draws.sites)
    if loaded.keeps_block and loaded.reading.script.readouts:
        circuit = loaded.for_its_block(study)
        with closing(Proof(circuit, study, parameters, simulator.kind, timeout)) as plain:
            notes += prove_block(loaded.reading, plain.nominal, comparer, of_block)
    if comparer.assembly is not assembly:
        comparer = Comparer(assembly, passes)
    notes += [
        *idle_warnings(comparer, {*scope.draws.sites, *own, *of_block}, own),
        *phase_warnings(comparer),
    ]
    chosen, program, reasons = choose_engine(comparer, engine)
    program = replace(program, positive=positive_quantities(varied.top, assembly.slots))
    warnings = [
        *[_PLACEHOLDER] * (study.variation.placeholder == study.variation.fingerprint),
        *deck.warnings,
        *draw_warnings(varied.top, program.formula.variables, deck.place.file),
        *varied.warnings,
        *unphysical_warnings(program),
        *assembly.warnings,
        *notes,
        *reasons,
    ]
    about = _described(loaded, program, assembly, chosen, simulator)
    drawn_in = {name: site.place.file for name, site in scope.draws.sites.items()}
    variables = with_plain_names(about.variables, drawn_in)
    about = replace(about, variables=variables, warnings=tuple(dict.fromkeys(warnings)))
    return _measured(SpiceModel(program, about, timeout), study, passes)


def _described(
    loaded: Loaded, program: Program, assembly: Assembly, engine: Engine, simulator: Supervisor
) -> Description:
    deck = loaded.deck
    settings = {"spiceinit": "; ".join(deck.settings)} if deck.settings else {}
    return Description(
        identity=_identity(program, assembly),
        engine=engine,
        variables=program.formula.variables,
        quantities=assembly.slots.described(),
        nominal=dict.fromkeys(assembly.metrics),
        seconds=0.0,
        deck="",
        versions={"ngspice": simulator.version, **settings},
        files=dict(deck.files),
        loops=loaded.reading.loops,
    )


def _as_written(assembly: Assembly, *, is_warm: bool = False) -> Assembly:
    """Without what the deck knows not of: a warm start, and what a lopsided tolerance adds."""
    program = replace(assembly.program, formula=assembly.program.formula.without_offsets())
    program = program if is_warm else replace(program, deck=deck_text(assembly.lines))
    return assembly if program == assembly.program else replace(assembly, program=program)


def _measured(model: SpiceModel, study: Study, passes: Passes) -> SpiceModel:
    """The model with its nominal values, its cost and its time limit filled in."""
    origin = np.zeros((1, len(model.about.variables)))
    program = model.program
    job = program.in_place() if model.about.engine == "in-place" else program.reloading()
    made = passes.made(job, program.nominal_row())
    if made and made.seconds > _LONG_SECONDS:
        (rows, options), seconds = model.solved_by(Rerun(passes), origin), made.seconds
    else:
        count, seconds = 1, math.inf
        for _ in range(3):  # the first pays for starting and loading
            start = time.perf_counter()
            rows, options = model.solved(np.repeat(origin, count, axis=0))
            seconds = min(seconds, (time.perf_counter() - start) / count)
            if seconds > _LONG_SECONDS:
                break
            count = min(40, math.ceil(0.005 / seconds))
    values = [None if np.isnan(value) else value for value in rows.values[0].tolist()]
    model.about = replace(
        model.about,
        nominal=dict(zip(model.about.nominal, values, strict=True)),
        seconds=seconds,
        deck=model.printing_deck(origin[0], (), options.get(0, "")),
    )
    model.timeout = study.timeout or max(30.0, round(100 * model.about.seconds))
    return model


def _identity(program: Program, assembly: Assembly) -> str:
    variables = [(v.name, v.distribution, v.truncate) for v in program.formula.variables]
    formula = [variables, program.formula.steps, program.formula.outputs]
    commands = [(stage.commands, stage.scalars) for stage in program.stages]
    text = digest([formula, program.deck, commands, program.settings, list(assembly.metrics)])
    contents = contents_of([program.deck], program.settings)
    return f"{text}{WITH_FILES}{digest(contents)}" if contents else text


def _cache_key(loaded: Loaded, study: Study, engine: str, simulator: Supervisor) -> str:
    deck, corner = loaded.deck, loaded.corner
    written = (*loaded.written.control, *deck.directives)
    keys = {"analysis", "loops", "variation", "metrics", "timeout", "solver"}
    return digest(
        [
            _code_version(),
            [simulator.kind, simulator.version, engine],
            [(card.text, str(card.place)) for card in (*deck.cards, *deck.control, *written)],
            [deck.settings, deck.warnings, deck.files, sorted(study.specs)],
            contents_of((card.text for card in deck.cards), deck.settings),
            [study.temperature, corner.temperature, deck.place.file],
            study.model_dump(mode="json", include=keys),
            [str(study.place("metrics", name)) for name in study.metrics],
        ]
    )


@cache
def _code_version() -> list[tuple[str, int, int]]:
    package = Path(__file__).parents[1]
    parts = ("pdk", "netlist", "variation", "control", "spice")
    files = (f for part in parts for f in (package / part).glob("*.py"))
    return [(f.name, (found := f.stat()).st_size, found.st_mtime_ns) for f in sorted(files)]
