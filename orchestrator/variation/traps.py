"""Warnings where ngspice's rules for random calls give something else than a designer expects."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence

from orchestrator.model import Variable
from orchestrator.netlist.cards import NAME
from orchestrator.variation.circuit import DeckLine, Instance
from orchestrator.variation.draws import Draws, Site
from orchestrator.variation.formula import Node, formula_of

_AREA_FACTORS = ("mult", "par")


def draw_warnings(top: Instance, variables: Sequence[Variable], file: str = "") -> list[str]:
    """One warning for each kind of trap.

    `variables` are those that reach a device, and `file` is the user's own, as opposed to a PDK's.
    """
    draws = top.scope.draws
    sites = [draws.sites[v.name] for v in variables if v.name in draws.sites]
    lines = list(top.walk())
    return [
        *_acting_as_mismatch(sites),
        *_single_draws(lines, sites),
        *_ignored_multipliers(lines),
        *_switches(draws, sites),
        *(
            f"{site.place}: gauss() and unif() are relative to their nominal value, so around 0 "
            f"they never vary ({some(s.owner or s.label for s in draws.relative_to_zero)}); "
            "agauss() and aunif() take an absolute spread"
            for site in draws.relative_to_zero[:1]
        ),
        *(
            f"{site.place}: a comma is missing before the last argument of gauss() or agauss(), so "
            f"ngspice gives the nominal value with no spread, and so does spiceyield ({site.label})"
            for site in draws.without_comma[:1]
        ),
        *(
            f"{site.place}: in a B source ngspice writes a draw without brackets, so a power of a "
            "negative draw is negative, and spiceyield follows it; write (agauss(...))**2"
            for site in draws.signed_powers[:1]
        ),
        *_negative_spreads(draws, sites),
        *_unused(top, lines, file),
    ]


def _negative_spreads(draws: Draws, sites: list[Site]) -> list[str]:
    found = [site for site in sites if site in draws.negative_spreads]
    return [
        f"{site.place}: the spread of this draw is negative ({some(s.owner for s in found)}). "
        "spiceyield draws it, but this version of ngspice would give the nominal value; use abs()"
        for site in found[:1]
        if not draws.quirks.draws_negative_spreads
    ]


def _unused(top: Instance, lines: list[DeckLine], file: str) -> list[str]:
    draws = top.scope.draws
    definitions = dict.fromkeys([top.definition, *(n.inner.definition for n in lines if n.inner)])
    found = [
        parameter
        for definition in definitions
        for parameter in definition.parameters.values()
        if parameter.place.file == file and parameter.draws and parameter not in draws.expanded
        if draws.enabled and not parameter.name.startswith("sy_")
    ]
    return [
        f"{parameter.place}: nothing in the circuit uses the random parameter "
        f"{some(each.name for each in found)}, so it varies nothing"
        for parameter in found[:1]
    ]


def some(names: Iterable[str], most: int = 4) -> str:
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return ", ".join(distinct[:most]) + more


def _acting_as_mismatch(sites: list[Site]) -> list[str]:
    uses: dict[str, list[Site]] = defaultdict(list)
    for site in sites:
        if site.through:
            uses[site.through.name].append(site)
    repeated = {name: found for name, found in uses.items() if len(found) > 1}
    return [
        f"{found[0].through.place}: a top-level random parameter is drawn anew at each use, as in "
        f"ngspice, so it acts as mismatch: {some(repeated)} "
        f"(in {some(site.owner for site in found)}). For one draw per sample, list it under "
        "`variation: {share: [...]}`, or write `share: all`"
        for found in list(repeated.values())[:1]
        if found[0].through
    ]


def _single_draws(lines: list[DeckLine], sites: list[Site]) -> list[str]:
    drawing = {
        ".".join(parts[:depth])
        for parts in (site.device.split(".") for site in sites)
        for depth in range(1, len(parts) + 1)
    }
    found = [
        line
        for line in lines
        if line.name in drawing and line.count > 1 and not _scales_its_mismatch(line)
    ]
    return [
        f"{line.card.place}: m={line.count:g} draws once for all the parallel devices, so their "
        f"mismatch does not shrink ({some(each.name for each in found)}); set the PDK's own "
        "factor too (sky130: mult, gf180: par), or write separate instances"
        for line in found[:1]
    ]


def _scales_its_mismatch(line: DeckLine) -> bool:
    """Whether its random values depend on its multiplier, or on a PDK's own factor that is set."""
    factors = {"m", *NAME.findall(line.field("m").text)}
    factors.update(line.card.keyed.keys() & _AREA_FACTORS)
    for device in line.inner.walk() if line.inner else [line]:
        scope = device.instance.scope
        texts = (field.text for each in (device, *device.models) for field in each.edits)
        names = scope.names_behind(NAME.findall(" ".join(texts)))
        if names & factors or names & scope.arguments.keys() & {*_AREA_FACTORS}:
            return True
    return False


def _ignored_multipliers(lines: list[DeckLine]) -> list[str]:
    def ignores(inner: Instance) -> bool:
        texts = [
            field.text for each in inner.lines for field in each.card.fields if field.key != ""
        ]
        texts += [parameter.text for parameter in inner.definition.parameters.values()]
        return "m" in inner.scope.arguments and not any("m" in NAME.findall(t) for t in texts)

    found = [line for line in lines if line.inner and line.count != 1 and ignores(line.inner)]
    return [
        f"{line.card.place}: m= has no effect on {some(each.name for each in found)}: the "
        "subcircuit declares a parameter m of its own and never uses it"
        for line in found[:1]
    ]


def _switches(draws: Draws, sites: Collection[Site]) -> list[str]:
    """Process variation off beside mismatch is the usual corner run, and is no surprise."""
    has_mismatch = any(site.device and not site.through for site in sites)

    def is_mismatch(cancelled: list[Node]) -> bool:
        found = (draws.sites.get(v.name) for v in formula_of(cancelled).variables)
        return any(site and site.device and not site.through for site in found)

    names = [
        name
        for name, cancelled in draws.switched_off.items()
        if not sites or (not has_mismatch and is_mismatch(cancelled))
    ]
    if not names:
        return []
    what = "mismatch is" if sites else "statistics are"
    return [
        f"the deck's {what} switched off by {some(f'{name}=0' for name in names)}; to turn a "
        f"switch on, use the PDK's statistical section or `parameters: {{{names[0]}: 1}}`"
    ]
