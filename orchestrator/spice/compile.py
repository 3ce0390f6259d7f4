"""A study's deck as a proven model, from the cache where nothing has changed."""

import math
import re
import time
from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from orchestrator.errors import InputError, nearest_or_all
from orchestrator.files.cache import digest, recall, remember
from orchestrator.model import WITH_FILES, Description
from orchestrator.netlist.prelude import with_prelude_written
from orchestrator.netlist.reader import Deck, parse_deck, read_deck
from orchestrator.pdk.names import with_plain_names
from orchestrator.spice.assemble import Assembler, Assembly
from orchestrator.spice.comparison import Comparer
from orchestrator.spice.data_files import contents_of
from orchestrator.spice.effects import idle_warnings, prove_devices
from orchestrator.spice.model import SpiceModel
from orchestrator.spice.osdi import modules_used, require_modules, with_libraries
from orchestrator.spice.phase import phase_warnings
from orchestrator.spice.physical import positive_quantities, unphysical_warnings
from orchestrator.spice.program import Program
from orchestrator.spice.proof import Proof, choose_engine
from orchestrator.spice.reference import Reference, quirks_of
from orchestrator.spice.supervisor import MissingSimulatorError, Supervisor
from orchestrator.spice.testbench import with_measured_expressions
from orchestrator.study import Corner, Netlist, Study
from orchestrator.variation.conditions import top_scope, under_conditions
from orchestrator.variation.formula import variables_of
from orchestrator.variation.scope import TOO_DEEP
from orchestrator.variation.traps import draw_warnings
from orchestrator.variation.vary import vary

ENGINES = ("auto", "reload", "batch")
NOMINAL_TIMEOUT = 600.0

_SLOW = "every sample starts ngspice anew, which is slow"


def compile_deck(study: Study, corner: Corner | None = None, *, engine: str = "auto") -> SpiceModel:
    """The study's deck at one corner, on the fastest engine that is shown to be right."""
    if engine not in ENGINES:
        advice = nearest_or_all(engine, ENGINES)
        raise InputError(f"there is no engine '{engine}'{advice}")
    corner = corner or Corner()
    try:
        given, deck = under_conditions(_read(study, corner), study, corner)
        modules = modules_used(deck)
        given, deck = with_libraries(given, modules), with_libraries(deck, modules)
        simulator, warnings = _simulator(deck, engine, study)
        with closing(simulator):
            key = _cache_key(deck, study, corner, engine, simulator)
            if stored := recall("circuits", key):
                return SpiceModel.from_json(stored)
            require_modules(modules, deck, simulator.kind)
            model = _compile(given, deck, study, corner, engine, simulator)
            model = model.with_warnings(*warnings)
    except RecursionError:
        raise InputError(f"the deck's {TOO_DEEP}", study.place("circuit")) from None
    remember("circuits", key, model.to_json())
    return model


def _read(study: Study, corner: Corner) -> Deck:
    if isinstance(study.circuit, Netlist):
        text = study.circuit.text
        deck = parse_deck(text, "the netlist", study.folder, corner.sections, study.paths)
    elif isinstance(study.circuit, Path) and study.circuit.exists():
        deck = read_deck(study.circuit, corner.sections, study.paths)
    else:
        raise InputError(f"cannot find the deck {study.circuit}", study.place("circuit"))
    return with_measured_expressions(deck if study.analysis else with_prelude_written(deck))


def _simulator(deck: Deck, engine: str, study: Study) -> tuple[Supervisor, list[str]]:
    commands = study.analysis or [card.text for card in deck.control]
    if engine != "batch" and any(re.search(r"\bfourier\d", text.lower()) for text in commands):
        cause = "ngspice numbers the vectors of `fourier` anew at each call"
        return _simulator(deck, "batch", study)[0], [f"{_SLOW}: {cause}"]
    simulator = Supervisor("batch" if engine == "batch" else "library", deck.settings)
    try:
        simulator.version  # noqa: B018 (starts it)
    except MissingSimulatorError as missing:
        if engine != "auto":
            raise
        return _simulator(deck, "batch", study)[0], [f"{_SLOW}: {missing}"]
    return simulator, []


def _compile(
    given: Deck, deck: Deck, study: Study, corner: Corner, engine: str, simulator: Supervisor
) -> SpiceModel:
    """`given` is the user's deck, which `deck` is made from and is proven against."""
    timeout = study.timeout or NOMINAL_TIMEOUT
    with closing(Reference(given, simulator.kind, timeout)) as plain:
        scope, parameters = top_scope(deck, study, quirks_of(simulator, timeout), plain.temperature)
    own = [variable.name for value in parameters.values() for variable in variables_of(value)]
    with closing(Proof(given, study, parameters, simulator.kind, timeout)) as proof:
        varied = vary(deck, scope, study, corner, proof.nominal)
        assembler = Assembler(deck, varied.top, study, simulator, proof.nominal)
        for prune in (True, False):  # if pruning changes the answer, leave more to ngspice
            assembly = assembler.assemble(prune=prune)
            comparer = Comparer(_as_written(assembly), simulator, timeout)
            if prune:
                prove_devices(comparer, proof.nominal, {*scope.draws.sites, *own})
            notes, error = proof.of_deck(comparer, scope.draws.sites)
            if error is None:
                break
        if error:
            raise error
    if comparer.assembly is not assembly:
        comparer = Comparer(assembly, simulator, timeout)
    notes += [*idle_warnings(comparer, {*scope.draws.sites, *own}, own), *phase_warnings(comparer)]
    chosen, program, reasons = choose_engine(comparer, engine)
    program = replace(program, positive=positive_quantities(varied.top, assembly.slots))
    warnings = [
        *deck.warnings,
        *draw_warnings(varied.top, program.formula.variables, deck.place.file),
        *varied.warnings,
        *unphysical_warnings(program),
        *assembly.warnings,
        *notes,
        *reasons,
    ]
    settings = {"spiceinit": "; ".join(deck.settings)} if deck.settings else {}
    drawn_in = {name: site.place.file for name, site in scope.draws.sites.items()}
    about = Description(
        identity=_identity(program, assembly),
        engine=chosen,
        variables=with_plain_names(program.formula.variables, drawn_in),
        quantities=assembly.slots.described(),
        nominal=dict.fromkeys(assembly.metrics),
        seconds=0.0,
        deck="",
        versions={"ngspice": simulator.version, **settings},
        warnings=tuple(dict.fromkeys(warnings)),
        files=dict(deck.files),
    )
    return _measured(SpiceModel(program, about, timeout), study)


def _as_written(assembly: Assembly) -> Assembly:
    """Without what a lopsided tolerance adds to the nominal values, which the deck knows not of."""
    program = replace(assembly.program, formula=assembly.program.formula.without_offsets())
    return assembly if program == assembly.program else replace(assembly, program=program)


def _measured(model: SpiceModel, study: Study) -> SpiceModel:
    """The model with its nominal values, its cost and its time limit filled in."""
    origin = np.zeros((1, len(model.about.variables)))
    count, seconds = 1, math.inf
    for _ in range(3):  # the first pays for starting and loading
        start = time.perf_counter()
        rows, options = model.solved(np.repeat(origin, count, axis=0))
        seconds = min(seconds, (time.perf_counter() - start) / count)
        if seconds > 1:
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


def _cache_key(deck: Deck, study: Study, corner: Corner, engine: str, simulator: Supervisor) -> str:
    keys = {"analysis", "variation", "metrics", "timeout", "solver"}
    return digest(
        [
            _code_version(),
            [simulator.kind, simulator.version, engine],
            [(card.text, str(card.place)) for card in (*deck.cards, *deck.control)],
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
    parts = ("pdk", "netlist", "variation", "spice")
    files = (f for part in parts for f in (package / part).glob("*.py"))
    return [(f.name, (found := f.stat()).st_size, found.st_mtime_ns) for f in sorted(files)]
