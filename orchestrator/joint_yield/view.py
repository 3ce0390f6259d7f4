"""A joint yield in the terminal."""

from collections.abc import Iterator

from rich.console import Console
from rich.table import Table

from orchestrator.display.console import (
    ABSENT,
    counted,
    interval,
    percent,
    quantity,
    say,
    table,
    with_interval,
)
from orchestrator.estimators.estimate import Estimate
from orchestrator.estimators.joint.result import JointYield, LimitsForYield, YieldSurface

_EVERY = 5
"""Which nodes of a surface the table shows."""


def print_joint(result: JointYield, console: Console, *, surface: bool = False) -> None:
    found = Estimate(result.estimate, result.low, result.high)
    say(console, f"Joint yield {with_interval(found)}", "bold")
    say(console, _basis(result))
    for title, section in _sections(result, surface):
        console.print()
        if title:
            say(console, title, "bold")
        console.print(section)


def _basis(result: JointYield) -> str:
    words = [f"From {counted(result.rows, 'row')}"]
    if result.simulations:
        words[0] += f" among {counted(result.simulations, 'simulation')}"
    if result.family:
        fitted = result.basis == "copula"
        words.append(f"by the {result.family} copula" if fitted else "by their own dependence")
    if result.kendall_tau is not None:
        words.append(f"Kendall's τ {result.kendall_tau:.3f}")
    return ", ".join(words) + "."


def _sections(result: JointYield, surface: bool) -> Iterator[tuple[str, Table]]:
    yield "", _beside(result)
    if result.candidates:
        yield "Copulas, the best first", _candidates(result)
    if result.correlation:
        names = list(dict.fromkeys(limit.metric for limit in result.limits))
        pairs = zip(names, result.correlation, strict=True)
        rows = ([name, *(f"{rho:.3f}" for rho in row)] for name, row in pairs)
        yield "Its correlations", table(["", *names], rows)
    if surface and (grid := result.surface):
        yield f"Yield by {grid.first} (rows) and {grid.second} (columns)", _surface(grid)
    if reach := result.reach:
        yield f"Limits for {100 * reach.wanted:.10g}%, each missed equally often", _balanced(reach)
        if reach.frontier:
            rows = ([quantity(bound.value) for bound in pair] for pair in reach.frontier)
            yield (
                "Or one traded against another",
                table([*map(str, reach.frontier[0])], rows, left=0),
            )


def _beside(result: JointYield) -> Table:
    rows = [
        [
            f"{limit.metric} {'≥' if limit.side == 'min' else '≤'} {quantity(limit.value)} alone",
            limit.source,
            percent(limit.alone.estimate),
            interval(limit.alone),
        ]
        for limit in result.limits
    ]
    rows.append(["all, if independent", "product", percent(result.independent), ABSENT])
    rows.append(["all", "count", percent(result.count.estimate), interval(result.count)])
    return table(["limits", "by", "yield", "95% interval"], rows, left=2)


def _candidates(result: JointYield) -> Table:
    rows = (
        [
            each.family,
            ABSENT if each.parameter is None else f"{each.parameter:.4f}",
            f"{each.aic:.1f}",
            f"{each.mse_score:.2f}",
            percent(each.estimate),
        ]
        for each in result.candidates
    )
    return table(["family", "parameter", "AIC", "MSE score", "yield"], rows)


def _surface(surface: YieldSurface) -> Table:
    rows = zip(surface.first_values[::_EVERY], surface.yields[::_EVERY, ::_EVERY], strict=True)
    return table(
        ["", *map(quantity, surface.second_values[::_EVERY])],
        ([quantity(limit), *(f"{share:.1%}" for share in shares)] for limit, shares in rows),
    )


def _balanced(reach: LimitsForYield) -> Table:
    row = [*(quantity(bound.value) for bound in reach.balanced), with_interval(reach.reached)]
    return table([*map(str, reach.balanced), "yield"], [row], left=0)
