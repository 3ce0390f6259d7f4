"""Where two revisions do not line up, in words: nothing is left out of a comparison unsaid."""

from collections.abc import Iterable, Iterator

from orchestrator.comparison.baseline import Baseline
from orchestrator.comparison.edits import edits_between
from orchestrator.comparison.result import Basis, CornerChange, Edit
from orchestrator.report.findings import limits_text

_SHOWN = 6


def edits_of(base: Baseline, new: Baseline, corners: dict[str, str]) -> Iterator[Edit]:
    """Specs, settings and cards. A card that changed at several corners is listed for the first."""
    before, after = _specs(base), _specs(new)
    for name in after | before:
        if before.get(name) != after.get(name):
            yield Edit(f"specs.{name}", before.get(name), after.get(name))
    yield from edits_between(base.makeup.settings, new.makeup.settings)
    cards: dict[str, Edit] = {}
    for name, old in corners.items():
        for edit in edits_between(base.makeup.parts[old], new.makeup.parts[name]):
            cards.setdefault(edit.what, edit)
    yield from cards.values()


def _specs(revision: Baseline) -> dict[str, str]:
    return {name.lower(): limits_text(*limits) for name, limits in revision.header.specs.items()}


def notes_on(
    base: Baseline, new: Baseline, basis: Basis, found: dict[str, CornerChange]
) -> Iterator[str]:
    yield from _pairing(base, new, basis)
    for role, revision in (("base", base), ("new", new)):
        if not revision.header.complete:
            yield f"The {role} run is incomplete."
    yield from _one_sided("corner", base.header.corners, new.header.corners, compared=found)
    yield from _one_sided("metric", _metrics(base), _metrics(new), compared=())
    yield from _changed_specs(base, new, basis)
    unjudged = {
        name: None
        for corner in found.values()
        for name, change in corner.metrics.items()
        if name in new.header.specs and change.judgement is None and basis != "intervals"
    }
    if unjudged:
        yield f"{_listed(unjudged)}: no spread to measure a margin in, so only the yield is tested."
    for tool, version in new.header.versions.items():
        if "ngspice" in tool and (old := base.header.versions.get(tool, version)) != version:
            yield f"The simulator changed too: {tool} {old} to {version}."


def _pairing(base: Baseline, new: Baseline, basis: Basis) -> Iterator[str]:
    old, now = base.header, new.header
    if basis == "intervals":
        method = now.method if base.columns else old.method
        yield f"The points of {method} are no random sample, so the runs cannot be paired."
    elif basis == "independent":
        reason = "they share no draws of any variable"
        if old.method != now.method:
            reason = f"one is {old.method} and the other {now.method}"
        elif old.seed != now.seed:
            reason = f"their seeds differ ({old.seed} and {now.seed})"
        elif old.lot != now.lot:
            reason = "their sampling plans differ"
        yield f"The runs cannot be paired, as {reason}. Pairs would show far smaller changes."
    else:
        few, many = sorted(min(c.samples for c in side.corners.values()) for side in (old, now))
        if few < many:
            yield f"One run has {many:,} samples, of which only the first {few:,} have a pair."
        shared = {name for name, _ in base.makeup.draws.items() & new.makeup.draws.items()}
        if apart := [name for name in new.makeup.draws | base.makeup.draws if name not in shared]:
            yield f"{len(shared):,} variables share their draws; these do not: {_listed(apart)}."


def _metrics(revision: Baseline) -> list[str]:
    corners = revision.header.corners.values()
    return list({name.lower(): None for corner in corners for name in corner.metrics})


def _one_sided(
    noun: str, before: Iterable[str], after: Iterable[str], *, compared: Iterable[str]
) -> Iterator[str]:
    old, now = list(before), list(after)
    if compared and len(old) == len(now) == 1:
        if old != now:
            yield f"The {noun} {now[0]} is compared with the base's {old[0]}."
        return
    for role, own, other in (("base", old, now), ("new run", now, old)):
        if alone := [name for name in own if name not in other]:
            yield f"Not compared, as only the {role} has it: {noun} {_listed(alone)}."


def _changed_specs(base: Baseline, new: Baseline, basis: Basis) -> Iterator[str]:
    before, after = (
        {name.lower(): limits for name, limits in side.header.specs.items()} for side in (base, new)
    )
    if changed := [name for name in after | before if before.get(name) != after.get(name)]:
        outcome = "Both revisions are held to the new specs"
        if basis == "intervals":
            outcome = "Each run is held to its own, so they may differ for that reason alone"
        yield f"The specs changed for {_listed(changed)}. {outcome}."


def _listed(names: Iterable[str]) -> str:
    names = list(names)
    more = f" and {len(names) - _SHOWN:,} more" if len(names) > _SHOWN else ""
    return ", ".join(names[:_SHOWN]) + more
