"""The design point of each limit, from the nominal's gradient: cheap, and blind to other regions."""

import numpy as np

from orchestrator.methods.draws import generator
from orchestrator.methods.rare.boundary import edge_along
from orchestrator.methods.rare.descent import descend
from orchestrator.methods.rare.gradient import Terrain, margin_slope
from orchestrator.methods.rare.ledger import Ledger, Search
from orchestrator.methods.rare.region import Region

# Large enough for a measurement of six digits, and for the noise of a transient's time steps.
_STEP = 0.2


def design_points(ledger: Ledger, *, budget: int) -> list[Region]:
    """At most one region for each limit, nearest first; none if the nominal fails."""
    until, process = ledger.spent + budget, ledger.process
    origin, limits = np.zeros(process.size), range(len(ledger.problem.limits))
    nominal = ledger.simulate(origin[None])
    if nominal.failed[0]:
        return []
    rng = generator(ledger.problem.seed, "design points")
    steps, hints = np.full(len(limits), _STEP), np.zeros((0, process.size))
    terrain = Terrain(process, nominal, steps, 5.0, hints, rng)

    def search(limit: int) -> Search[Region | None]:
        slope = yield from margin_slope(origin, limit, terrain)
        if slope is None:
            return None
        size = float(np.linalg.norm(slope))
        guess = nominal.margins[0, limit] / size
        edge = yield from edge_along(nominal, -slope / size, guess, process)
        if edge is None:
            return None
        hinted = Terrain(process, nominal, steps, edge.distance, slope[None], rng)
        landing = yield from descend(edge, hinted, lambda _: False)
        if landing.plane is None:
            return None
        return Region.of(landing.plane, landing.limit, landing.edge.outside, process)

    found = ledger.together([search(limit) for limit in limits], until=until)
    return sorted(filter(None, found), key=lambda region: region.tilt.distance)
