"""`fuse model`: a late-stage performance model or tuning policy from a few samples."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np

from orchestrator.display.console import quantity
from orchestrator.errors import InputError, Place, some
from orchestrator.estimators.fusion.polynomial import Terms
from orchestrator.estimators.fusion.priors import DISAGREEMENT, Prior
from orchestrator.estimators.fusion.regression import FusedModel, fuse_regression
from orchestrator.files.tables import match_name
from orchestrator.fusion.answers import Column, ModelAnswer
from orchestrator.fusion.stages import (
    Stages,
    conversion,
    disagreement,
    once,
    open_stages,
)
from orchestrator.sampling.sources import Source, SourceLike


def fuse_model(
    early: SourceLike,
    late: SourceLike,
    *,
    metric: str | None = None,
    inputs: Sequence[str] = (),
    terms: Terms = "linear",
    prior: Prior | None = None,
    corner: str | None = None,
    early_corner: str | None = None,
) -> ModelAnswer:
    """A late-stage model of one metric as a polynomial in some inputs.

    Args:
        early: The early stage: a run or a table.
        late: The late stage: a run or a table.
        metric: What it predicts.
        inputs: Names or globs. By default a run's random variables, or every other column of
            numbers that both tables have.
        terms: `linear`, `squares` or `quadratic`.
        prior: `value` or `magnitude`; by default, the one under which the late samples are
            likelier.
        corner: Only this corner.
        early_corner: The early corner to borrow from.

    Example:
        >>> spiceyield.fuse_model(early, late, metric="y").inputs
        ('a', 'b')
    """
    stages = open_stages(early, late, corner, early_corner)
    response = stages.only_metric(metric)
    names, warnings = _inputs(stages, response, inputs)
    known = dict.fromkeys((*stages.early.table.names, *stages.early.variables))
    shared = [index for index, name in enumerate(names) if match_name(name, known)]
    if not shared:
        raise InputError(f"it has none of the inputs {some(names)}", Place(stages.early.label))
    if new := [names[index] for index in sorted(set(range(len(names))) - set(shared))]:
        warnings.append(f"only the late stage has {some(new)}, so the prior says little of them")

    lent = [response, *(names[index] for index in shared)]
    before, after = stages.early.measured(lent), stages.late.measured([response, *names])
    values = before.values * [conversion(stages.early, stages.late, name) for name in lent]
    late_inputs = after.values[:, 1:]
    early_inputs = np.tile(late_inputs[0], (len(values), 1))
    early_inputs[:, shared] = values[:, 1:]
    column = Column(
        response,
        stages.unit(response),
        stages.late.corner,
        values[:, 0],
        after.values[:, 0],
        None,
        stages.inferred_unit(response),
    )
    result = fuse_regression(
        early_inputs, column.early, late_inputs, column.late, terms=terms, prior=prior
    )
    both = np.vstack([early_inputs, late_inputs])
    warnings += [*stages.warnings, *before.warnings, *after.warnings, *_cautions(column, result)]
    return ModelAnswer(
        column=column,
        inputs=tuple(names),
        units=tuple(stages.unit(name) for name in names),
        ranges=np.column_stack([both.min(axis=0), both.max(axis=0)]),
        result=result,
        warnings=once(warnings),
    )


def _inputs(stages: Stages, response: str, asked: Sequence[str]) -> tuple[list[str], list[str]]:
    """The inputs as the late stage spells them, and warnings about the columns left out."""
    early, late = stages.early, stages.late
    if asked:
        names = [name for pattern in asked for name in _matching(late, pattern, response)]
        return list(dict.fromkeys(names)), []
    offered = dict.fromkeys(early.variables or early.metrics)
    candidates = [name for name in late.variables or late.metrics if name != response]
    matches = {name: match_name(name, offered) for name in candidates}
    # What a layout adds to a schematic's variables is an input. A stray column need not be.
    names = [name for name, match in matches.items() if match or (early.run and late.run)]
    if not names:
        raise InputError(
            f"the stages share no column to predict '{response}' from; name some with --input"
        )
    used = {*names, *matches.values(), early.find(response)}
    alone = [name for name in (*candidates, *offered) if name not in used]
    return names, [
        f"left out, as only one stage has numbers for them: {some(alone)}"
    ] if alone else []


def _matching(source: Source, pattern: str, response: str) -> list[str]:
    columns = (*source.table.numeric, *source.variables)
    if match_name(pattern, columns) is None and any(sign in pattern for sign in "*?"):
        glob = pattern.casefold().replace("[", "[[]")
        found = [
            name for name in columns if name != response and fnmatchcase(name.casefold(), glob)
        ]
        if not found:
            raise InputError(f"no column matches '{pattern}'", Place(source.label))
        return found
    if source.find(pattern) == response:
        raise InputError(f"'{response}' is what the model predicts, so it cannot be an input too")
    return [source.find(pattern)]


def _cautions(column: Column, result: FusedModel) -> list[str]:
    cautions = []
    name = f"'{column.metric}'"
    if result.offset_agreement < DISAGREEMENT / 2:
        what = f"the level of {name}, by {quantity(result.offset, digits=3)}"
        cautions.append(
            disagreement(what, result.offset_agreement, "the fused model allows for it")
        )
    if result.scatter_agreement < DISAGREEMENT / 2:
        what = f"how {name} follows the inputs"
        cautions.append(disagreement(what, result.scatter_agreement, "see the held-out errors"))
    if result.early_noise > 0.9 * column.early.std():
        cautions.append(f"these terms explain next to nothing of {name}, even in the early stage")
    if len(column.late) == 1:
        cautions.append("a single late sample can move only the intercept, and tests nothing")
    elif np.ptp(column.late) == 0:
        cautions.append(f"{name} is constant in the late stage")
    return cautions
