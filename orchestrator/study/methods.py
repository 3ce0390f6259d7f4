"""The `method` and `target` sections: how to sample, and what the result must show."""

from collections.abc import Mapping
from math import erfc, sqrt
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from orchestrator.study.values import Mistake, Number, Section, Several, Share, UserPath, Whole

MAX_SAMPLES = 10**9

MethodName = Literal[
    "monte-carlo",
    "sobol",
    "latin-hypercube",
    "grid",
    "scaled-sigma",
    "subset",
    "min-norm",
    "line-sampling",
    "high-sigma",
]
FIXED = ("monte-carlo", "sobol", "latin-hypercube", "grid")
"""The methods whose points are known before anything is simulated."""

OPTIONS: dict[str, tuple[str, ...]] = {
    "monte-carlo": ("precision", "prior"),
    "sobol": ("precision", "replicates"),
    "latin-hypercube": ("precision", "replicates"),
    "grid": ("divisions",),
    "scaled-sigma": ("precision", "scales", "scaled", "prior", "variant"),
    "subset": ("precision",),
    "min-norm": ("precision",),
    "line-sampling": ("precision",),
    "high-sigma": ("precision",),
}
"""The keys that each method takes besides `name`, `samples` and `cells`."""

BUDGETS = {"grid": 100_000, "subset": 100_000}


class Method(Section):
    """How samples are chosen. A method's name may stand for the whole section."""

    name: MethodName = Field("monte-carlo", description="The method.")
    samples: Whole = Field(
        1000,
        ge=1,
        le=MAX_SAMPLES,
        description="The budget of simulations for each corner, pilots included. The default is "
        "100,000 for `grid` and `subset`, and 10,000 for the other rare-event methods.",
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
    def adaptive(self) -> bool:
        """Whether the points depend on the outcomes so far."""
        return self.name not in FIXED

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, data: Any) -> Any:
        if isinstance(data, str):
            data = {"name": data}
        if not isinstance(data, Mapping) or not isinstance(data.get("name"), str):
            return data
        name = "-".join(data["name"].lower().replace("_", " ").split())
        defaults: dict[str, Any] = {} if name in FIXED else {"samples": 10_000, "precision": 0.1}
        if name in BUDGETS:
            defaults["samples"] = BUDGETS[name]
        return {**defaults, **data, "name": name}

    @model_validator(mode="after")
    def _only_its_own_options(self) -> Self:
        for key, value in self:
            takers = ", ".join(name for name, keys in OPTIONS.items() if key in keys)
            if takers and value is not None and key not in OPTIONS[self.name]:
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
