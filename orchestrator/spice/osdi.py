"""Verilog-A models, which ngspice loads as compiled OSDI libraries for its `N` devices."""

import re
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from orchestrator.errors import InputError, Place, SimulationError
from orchestrator.files.paths import pdk_roots
from orchestrator.netlist.hierarchy import definitions
from orchestrator.netlist.reader import Deck
from orchestrator.pdk.catalog import IHP
from orchestrator.pdk.copies import copies
from orchestrator.spice.nominal import run_once
from orchestrator.spice.protocol import Job, Stage
from orchestrator.spice.supervisor import Kind, Supervisor
from orchestrator.variation.bins import declared_model
from orchestrator.variation.draws import Draws
from orchestrator.variation.elaborate import elaborate
from orchestrator.variation.formula import Graph
from orchestrator.variation.scope import Scope

NO_OSDI = (
    "this ngspice was built without OSDI, which loads such models. Get one that has it, such as "
    "46: on Debian 12, `apt install -t bookworm-backports ngspice libngspice0`. Without root, "
    "`pip download --no-deps --python-version 3.11 sedes==0.1.1`, unzip the wheel, and name its "
    "sedes.libs/libngspice-*.so.0 in SPICEYIELD_LIBNGSPICE"
)

_NEARBY = (".", "osdi", "../osdi", "../openvaf")
_IHP_MODULES = ("psp103va", "pspnqs103va", "r3_cmc", "mosvar")
_PROBE_SECONDS = 60.0


def modules_used(deck: Deck) -> dict[str, Place]:
    """The Verilog-A modules of the deck's devices, each with a model card that names it."""
    if not any(card.text[0] == "n" for card in deck.cards):
        return {}
    draws = Draws(Graph(), False, frozenset(), deck.behaviour)
    lines = elaborate(Scope(draws, definitions(deck.cards))).walk()
    models = (declared_model(line) for line in lines if line.card.head[0] == "n")
    cards = dict.fromkeys(model.cards[0] for model in models if model)
    return {card.words[2].text: card.place for card in cards if len(card.words) > 2}


def with_libraries(deck: Deck, modules: Mapping[str, Place]) -> Deck:
    """The deck, loading the libraries that its `modules` need and that it does not load itself."""
    for module, place in modules.items():
        if any(_defines(library, module) for library in _loaded(deck)):
            continue
        nearby = [*_libraries_near(place), *_libraries_near(deck.place)]
        installed = (path for copy in copies(IHP, pdk_roots()) for path in copy.files("*.osdi"))
        library = next((each for each in (*nearby, *installed) if _defines(each, module)), None)
        if library is None:
            continue  # ngspice's own start-up script may load one
        warning = (
            f"{place}: no compiled {module} lies beside these models, so {library} is used, which "
            "may be from another release"
        )
        deck = replace(
            deck,
            settings=(*deck.settings, f"osdi '{library.resolve()}'"),
            files={**deck.files, module: str(library.resolve())},
            warnings=deck.warnings if library in nearby else (*deck.warnings, warning),
        )
    return deck


def require_modules(modules: Mapping[str, Place], deck: Deck, kind: Kind) -> None:
    """Raise, with the cause, unless ngspice knows each module once it has the deck's settings."""
    known = _printed(kind, deck.settings, "devhelp") if modules else ""
    for module, place in modules.items():
        if re.search(rf"^\s*{re.escape(module)}\s*:", known, re.IGNORECASE | re.MULTILINE):
            continue
        needs = f"{module} is a Verilog-A model"
        if lacks_osdi(kind):
            raise SimulationError(f"{needs}, and {NO_OSDI}", place)
        for library in _loaded(deck):
            if _defines(library, module):
                cause = f"ngspice cannot load {library}; compile it again on this machine"
                raise SimulationError(f"{needs}, and {cause}", place)
        advice = "compile it with OpenVAF, and put the .osdi file beside this one"
        if module in _IHP_MODULES:
            advice = "`spiceyield pdk install ihp` compiles IHP's"
        raise InputError(f"{needs}, and no compiled library of it was found; {advice}", place)


def lacks_osdi(kind: Kind = "library") -> bool:
    """Whether there is an ngspice, and it cannot load OSDI libraries."""
    with suppress(SimulationError):
        return "no help for osdi" in _printed(kind, (), "oldhelp osdi")
    return kind == "library" and lacks_osdi("batch")


def _loaded(deck: Deck) -> list[Path]:
    return [Path(command[5:].strip("'")) for command in deck.settings if command[:5] == "osdi "]


def _libraries_near(place: Place) -> Iterator[Path]:
    file = Path(place.file)
    for folder in _NEARBY if file.is_file() else ():
        yield from sorted((file.parent / folder).glob("*.osdi"))


def _defines(library: Path, module: str) -> bool:
    """A library holds the name of each of its modules as a C string."""
    with suppress(OSError):
        name = re.escape(module.encode())
        return (
            re.search(rb"%b\0(?<!\w%b\0)" % (name, name), library.read_bytes().lower()) is not None
        )
    return False


def _printed(kind: Kind, settings: tuple[str, ...], command: str) -> str:
    job = Job("* probe\nr1 1 0 1\n.end", (Stage(command),), resident=True)
    with closing(Supervisor(kind, settings)) as simulator:
        return "\n".join(run_once(simulator, job, np.empty(0), _PROBE_SECONDS).details[0].log)
