"""The `method` and `target` sections: how to sample, and what the result must show."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import erfc, sqrt
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from orchestrator.study.values import Mistake, Number, Section, Several, Share, UserPath, Whole

MAX_SAMPLES = 10**9
PRECISION = 0.1
"""Where an adaptive method stops by default."""


@dataclass(frozen=True, slots=True)
class Traits:
    """All that is known of a method without importing it."""

    points: Literal["independent", "stratified", "lattice", "adaptive"]
    options: tuple[str, ...] = ("precision",)
    """The keys that it takes besides `name`, `samples` and `cells`."""
    least: int = 1
    """The smallest budget that it can work with."""
    budget: int = 1000
    """The default of `samples`."""

    @property
    def adaptive(self) -> bool:
        """Whether the points depend on the outcomes so far; if not, they are equally weighted."""
        return self.points == "adaptive"

    @property
    def random(self) -> bool:
        """Whether the points are a random sample of the true process, tails included."""
        return self.points in ("independent", "stratified")

    @property
    def independent(self) -> bool:
        """Whether the points are the plain draws, which need no storing and can follow a plan."""
        return self.points == "independent"

    @property
    def bracketed(self) -> bool:
        """Whether nothing is random, so that the interval is a bracket, of no confidence."""
        return self.points == "lattice"


_SCALING = ("precision", "scales", "scaled", "prior", "variant")

METHODS = {
    "monte-carlo": Traits("independent", ("precision", "prior")),
    "sobol": Traits("stratified", ("precision", "replicates")),
    "latin-hypercube": Traits("stratified", ("precision", "replicates")),
    "grid": Traits("lattice", ("divisions",), budget=100_000),
    "scaled-sigma": Traits("adaptive", _SCALING, least=1000, budget=10_000),
    "subset": Traits("adaptive", least=2000, budget=100_000),
    "min-norm": Traits("adaptive", least=500, budget=10_000),
    "line-sampling": Traits("adaptive", least=100, budget=10_000),
    "high-sigma": Traits("adaptive", least=500, budget=10_000),
}
"""The registry. Each method's code is the module of its name in `orchestrator.methods`."""

if TYPE_CHECKING:
    MethodName = str
else:
    MethodName = Literal[*METHODS]


class Method(Section):
    """How samples are chosen. A method's name may stand for the whole section."""

    name: MethodName = Field("monte-carlo", description="The method.")
    samples: Whole = Field(
        1000,
        ge=1,
        le=MAX_SAMPLES,
        description="The budget of simulations for each corner, pilots included. The default "
        "depends on the method.",
    )
    precision: Share | None = Field(
        None,
        description="Stop early at this relative standard error of the failure probability. "
        "The rare-event methods default to 10%.",
    )
    divisions: Whole | None = Field(
        None, ge=2, description="`grid`: the points along each principal component."
    )
    replicates: Whole | None = Field(
        None,
        ge=2,
        description="`sobol`, `latin-hypercube`: the independent scramblings, whose spread gives "
        "the interval.",
    )
    scales: Several[Annotated[Number, Field(gt=0)]] | None = Field(
        None, description="`scaled-sigma`: the factors on sigma. By default a pilot finds them."
    )
    scaled: Several[str] | None = Field(
        None,
        description="`scaled-sigma`: the variables to scale, as globs on their names or as levels "
        "such as `device`. By default, all.",
    )
    prior: UserPath | None = Field(
        None,
        description="The run of an earlier design. It makes `scaled-sigma` Bayesian, and has "
        "`monte-carlo` report fused figures beside the plain ones.",
    )
    variant: Literal["robust", "paper"] | None = Field(
        None,
        description="`scaled-sigma` with a prior: `robust`, the default, allows for the prior's "
        "own error; `paper` is the published form, whose intervals are too short.",
    )
    cells: Whole | None = Field(
        None, ge=1, description="Also report the yield of an array of this many such circuits."
    )

    @property
    def traits(self) -> Traits:
        return METHODS[self.name]

    @property
    def adaptive(self) -> bool:
        """Whether the points depend on the outcomes so far."""
        return self.traits.adaptive

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, data: Any) -> Any:
        if isinstance(data, str):
            data = {"name": data}
        if not isinstance(data, Mapping) or not isinstance(data.get("name"), str):
            return data
        name = "-".join(data["name"].lower().replace("_", " ").split())
        defaults: dict[str, Any] = {}
        # Left unset, the samples of a method that can follow a plan are those of the plan.
        if (traits := METHODS.get(name)) and not traits.independent:
            defaults = {
                "samples": traits.budget,
                "precision": PRECISION if traits.adaptive else None,
            }
        return {**defaults, **data, "name": name}

    @model_validator(mode="after")
    def _only_its_own_options(self) -> Self:
        for key, value in self:
            takers = ", ".join(name for name, traits in METHODS.items() if key in traits.options)
            if takers and value is not None and key not in self.traits.options:
                raise Mistake(f"{self.name} does not take '{key}', which is for {takers}", key)
        return self


class Target(Section):
    """The yield to be shown. Unless its whole interval reaches it, `run` exits with status 1."""

    yield_: Share | None = Field(None, alias="yield", description="The least yield, such as `99%`.")
    sigma: Number | None = Field(
        None, gt=0, le=30, description="The same as a one-sided normal quantile, such as `6`."
    )
    stop_early: bool = Field(False, description="Stop as soon as the verdict is decided.")

    @property
    def failure(self) -> float:
        """The largest failure probability that meets the target."""
        if self.yield_ is not None:
            return float(f"{1 - self.yield_:.12g}")
        assert self.sigma is not None
        return erfc(self.sigma / sqrt(2)) / 2

    @model_validator(mode="after")
    def _stated_once(self) -> Self:
        if (self.yield_ is None) == (self.sigma is None):
            raise ValueError("give either 'yield' or 'sigma'")
        return self
