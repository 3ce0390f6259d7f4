"""One nominal simulation of a study, and what a run of it would meet."""

from collections.abc import Iterator
from dataclasses import dataclass

from orchestrator.display.console import counted, probability, quantity
from orchestrator.errors import InputError
from orchestrator.execution.workers import core_count
from orchestrator.model import Description, LoopReading, Variable
from orchestrator.sampling.judging import meets
from orchestrator.sampling.prepare import (
    NOTHING_MEASURED,
    NOTHING_VARIES,
    Prepared,
    prepare,
    resolve_study,
)
from orchestrator.sampling.progress import Listener
from orchestrator.sampling.strategy import fixed_rule, validate_adaptive, validate_prior
from orchestrator.shown import Shown
from orchestrator.study import Study, StudyLike


@dataclass(frozen=True, slots=True, repr=False)
class Check(Shown):
    """What `check` found. `print` shows it, and so does a notebook.

    Example:
        >>> found = spiceyield.check(study)
        >>> found.simulations, round(found.corners["nominal"].nominal["out"], 6)
        (400, 1.0)
    """

    study: Study
    corners: dict[str, Description]
    variables: tuple[Variable, ...]
    simulations: int
    """The most that a run would take, over all corners."""
    cores: int
    seconds: float
    """How long those would take on the `cores`."""
    warnings: tuple[str, ...]

    @property
    def files(self) -> dict[str, str]:
        """The file that was read for each name in the deck that does not simply lead to it."""
        return dict(item for about in self.corners.values() for item in about.files.items())

    @property
    def loops(self) -> tuple[LoopReading, ...]:
        """How each loop of the testbench was read."""
        return tuple(dict.fromkeys(loop for about in self.corners.values() for loop in about.loops))


def check(
    study: StudyLike,
    *,
    engine: str = "auto",
    jobs: int | None = None,
    progress: Listener | None = None,
) -> Check:
    """Simulate the nominal circuit, and tell what a run would do.

    It raises if the study is invalid or its nominal does not simulate, and warns of the rest.

    Args:
        study: The path of its file, a mapping with the same keys, or a `Study`.
        engine: `auto`, `reload` or `batch`.
        jobs: The cores that the proof uses and the expected time is for; by default, all.
        progress: True for a bar, or a `Listener`.

    Example:
        >>> spiceyield.check(study).warnings
        ()
    """
    cores = core_count(jobs)
    with prepare(resolve_study(study), engine=engine, jobs=cores, progress=progress) as prepared:
        warnings = [*prepared.warnings, *_nominal_warnings(prepared)]
        budget = prepared.study.method.samples
        try:
            validate_prior(prepared.study)
        except InputError as error:
            warnings.append(str(error))
        if all(model.about.variables for model in prepared.models.values()):
            try:
                budget, remarks = _try_method(prepared)
                warnings += [*remarks, *_target_warnings(prepared.study, budget)]
            except InputError as error:
                warnings.append(f"a run would be refused: {error}")
        corners = {name: model.about for name, model in prepared.models.items()}
        return Check(
            study=prepared.study,
            corners=corners,
            variables=prepared.variables,
            simulations=budget * len(corners),
            cores=cores,
            seconds=budget * sum(about.seconds for about in corners.values()) / cores,
            warnings=tuple(dict.fromkeys(warnings)),
        )


def _nominal_warnings(prepared: Prepared) -> Iterator[str]:
    for corner, model in prepared.models.items():
        if not model.about.variables:
            yield prepared.at(corner, NOTHING_VARIES)
        if not model.about.metrics:
            yield NOTHING_MEASURED
        for name, spec in prepared.study.specs.items():
            if not meets(spec, value := model.about.nominal.get(name)):
                found = "is not measured" if value is None else f"is {quantity(value)}"
                yield prepared.at(corner, f"the nominal circuit misses a spec: {name} {found}")


def _try_method(prepared: Prepared) -> tuple[int, tuple[str, ...]]:
    """The samples that the method takes at most, and its warnings."""
    method = prepared.study.method
    if method.adaptive:
        validate_adaptive(prepared)
    elif not method.traits.independent or prepared.study.variation.plan:  # else spare scipy
        design = fixed_rule(prepared).design
        return design.count, design.warnings
    return method.samples, ()


def _target_warnings(study: Study, budget: int) -> Iterator[str]:
    target = None if study.method.adaptive else study.target
    # With no failure at all, the exact interval still reaches to about 3.7 / samples.
    if target is not None and 3.69 / budget > target.failure:
        needed = float(f"{3.7 / target.failure:.2g}")
        yield (
            f"{counted(budget, 'sample')} cannot show a failure probability below "
            f"{probability(target.failure)}; that takes about {needed:,.0f}, "
            "or `method: high-sigma`"
        )
