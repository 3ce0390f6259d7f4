"""What a rare-event method tells of its own work, from the details of its summary."""

from collections.abc import Iterator

from orchestrator.display.blocks import Block, Grid, Line, Row
from orchestrator.display.console import ABSENT, probability, quantity, with_interval
from orchestrator.estimators.details import Details, EstimateDetails, RegionDetails
from orchestrator.estimators.estimate import Estimate
from orchestrator.sampling.judging import limits_of
from orchestrator.store import Run

_MOST_REGIONS = 8
_CHECKS = {
    "relative_error": ("relative standard error", "{:.1%}"),
    "regions": ("failure regions", "{:,}"),
    "failures": ("failing simulations", "{:,}"),
    "effective_samples": ("effective sample size", "{:,.0f}"),
    "unexplained_failures": ("unexplained failures", "{:,}"),
    "p_value": ("p-value of the fit", "{:.2g}"),
    "error_share": ("risk from simulator errors", "{:.1%}"),
    "missing_share": ("risk from missing measurements", "{:.1%}"),
}


def estimate_in(entry: EstimateDetails) -> Estimate:
    return Estimate(entry["estimate"], entry["low"], entry["high"])


def cause_of(region: RegionDetails, run: Run, units: dict[str, str]) -> str:
    """How the circuit fails there: if by missing a limit, with that in engineering units."""
    limits = {str(limit): limit for limit in limits_of(run.study.specs)}
    if limit := limits.get(region["cause"]):
        return limit.missed(quantity(limit.value, units.get(limit.metric, ""), 6))
    return region["cause"]


def regions_grid(run: Run, units: dict[str, str], *, deviations: int) -> Grid:
    """The ways in which the circuit was found to fail, and the likeliest point of each."""
    regions = run.summary.details.get("regions", [])
    rows: list[Row] = [
        [
            cause_of(region, run, units),
            ", ".join(
                f"{one['variable']} {one['sigmas']:+.1f}σ"
                for one in region.get("deviations", ())[:deviations]
            ),
            Line(f"{region['share']:.0%}", fill=region["share"]),
            f"{region['distance']:.2f}σ",
            ABSENT if region["sample"] is None else str(region["sample"]),
        ]
        for region in regions[:_MOST_REGIONS]
    ]
    if share := sum(region["share"] for region in regions[_MOST_REGIONS:]):
        rows.append(["all others", "", Line(f"{share:.0%}", fill=share), ABSENT, ABSENT])
    headers = ("failure region", "most likely at", "share", "distance", "sample")
    return Grid(headers, rows, left=2).without_empty()


def checks(details: Details) -> list[tuple[str, str]]:
    """Each diagnostic that the method gives, and its value."""
    known: dict[str, object] = {
        "relative_error": details.get("relative_error"),
        **details.get("diagnostics", {}),
        **details.get("fit", {}),
    }
    return [
        (title, form.format(known[key]))
        for key, (title, form) in _CHECKS.items()
        if known.get(key) is not None and (known[key] or not key.endswith("_share"))
    ]


def fused_blocks(run: Run) -> list[Block]:
    if not run.summary.fused:
        return []
    from orchestrator.fusion.view import run_blocks  # few runs have a prior, and it loads slowly

    return run_blocks(run.summary.fused)


def prior_lines(details: Details) -> Iterator[Line]:
    prior = details.get("prior")
    if prior and not prior["used"]:
        yield Line("The earlier design's fit was not used as a prior.", "unsure")
    elif prior and prior.get("without"):
        alone = with_interval(estimate_in(prior["without"]), probability)
        yield Line(f"Without the earlier design's fit as a prior, the estimate is {alone}.")
