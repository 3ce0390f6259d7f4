"""From a study's `method` to its points, for the methods that fix them in advance."""

from collections.abc import Sequence

from orchestrator.errors import InputError
from orchestrator.methods.grid import DIVISIONS, Grid
from orchestrator.methods.influence import Realise
from orchestrator.methods.latin_hypercube import LatinHypercube
from orchestrator.methods.monte_carlo import MonteCarlo
from orchestrator.methods.problem import Design
from orchestrator.methods.replicated import REPLICATES
from orchestrator.model import Variable
from orchestrator.study.methods import Method
from orchestrator.study.variation import Plan


def build_design(
    method: Method,
    variables: Sequence[Variable],
    seed: int,
    *,
    plan: Plan | None = None,
    realise: Realise | None = None,
) -> Design:
    """The design that `method` names. `realise` tells it how the variables reach the devices."""
    if plan is not None and method.name != "monte-carlo":
        raise InputError(
            f"{method.name} chooses its own points, so it cannot follow variation.plan; "
            "use monte-carlo, or drop the plan, which leaves the long-run yield as it is"
        )
    replicates = method.replicates or REPLICATES
    match method.name:
        case "monte-carlo":
            return MonteCarlo(variables, method.samples, seed, plan=plan)
        case "latin-hypercube":
            return LatinHypercube(variables, method.samples, seed, replicates)
        case "sobol":
            from orchestrator.methods.sobol import Sobol  # scipy.stats is slow to import

            return Sobol(variables, method.samples, seed, replicates, realise=realise)
        case "grid":
            return Grid(variables, method.samples, method.divisions or DIVISIONS, realise=realise)
    raise InputError(f"{method.name} chooses its points as it goes, so it has no fixed design")
