"""The `variation` block of a study: what is random, and by how much."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, StringConstraints, model_validator

from orchestrator.arrays import Floats
from orchestrator.errors import did_you_mean
from orchestrator.files.cache import digest
from orchestrator.model import Level
from orchestrator.study.values import Amount, Mistake, Number, Section, Several, Whole

SpiceName = Annotated[str, StringConstraints(to_lower=True, strip_whitespace=True, min_length=1)]

_WITH_ENDS = ("uniform", "two-point")
_NEEDS_ENDS = "low and high belong to `distribution: uniform` or `two-point`; a normal has truncate"


class Spread(Section):
    """The distribution of one `.param`, or of the temperature."""

    distribution: Literal["normal", "truncated", "lognormal", "uniform", "two-point"] = Field(
        "normal",
        description="`truncated` is `normal` with `truncate: 3` as its default. `two-point` is "
        "`low` or `high`, each half of the time.",
    )
    sigma: Amount | None = Field(
        None,
        description="The standard deviation before any truncation, absolute or in % of the "
        "nominal value. For `lognormal`, `10%` is a standard deviation of 0.1 in the logarithm.",
    )
    mean: Number | None = Field(
        None, description="The centre (for `lognormal`, the median). Default: the nominal value."
    )
    truncate: Number | None = Field(
        None, gt=0, description="Cuts a normal or lognormal off at this many sigmas."
    )
    low: Amount | None = Field(
        None,
        description="The lower end of a `uniform` or `two-point`: a value, or `-5%` from the "
        "nominal.",
    )
    high: Amount | None = Field(None, description="The upper end, likewise.")

    @property
    def is_absolute(self) -> bool:
        """Whether it has a place of its own, whatever the nominal value."""
        return self.mean is not None or (self.low is not None and not self.low.relative)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.sigma is not None and self.sigma.value < 0:
            raise Mistake("a standard deviation cannot be negative", "sigma")
        has_ends = self.distribution in _WITH_ENDS
        if has_ends and self.truncate is not None:
            raise _not_truncated(self.distribution)
        if self.low is None and self.high is None:
            if self.sigma is None:
                needs = "low and high" if has_ends else "sigma"
                raise Mistake(f"a {self.distribution} distribution needs {needs}")
        elif not has_ends:
            raise Mistake(_NEEDS_ENDS)
        elif self.low is None or self.high is None:
            raise Mistake(f"a {self.distribution} distribution needs both low and high")
        elif self.sigma is not None or self.mean is not None:
            raise Mistake("give either low and high, or sigma and mean")
        elif self.low.relative == self.high.relative and self.low.value > self.high.value:
            raise Mistake("low lies above high", "low")
        return self


def _not_truncated(distribution: str) -> Mistake:
    return Mistake(f"a {distribution} distribution is not truncated; give low and high", "truncate")


class LevelSpread(Section):
    """The covariance of device parameters at one level of the process."""

    distribution: Literal["normal", "truncated", "uniform", "two-point"] = Field(
        "normal", description="That of each draw, as for a `.param`."
    )
    sigma: dict[SpiceName, Amount] = Field(
        {}, description="Standard deviations by device parameter, in SI units or in %."
    )
    pelgrom: dict[SpiceName, Amount] = Field(
        {},
        description="Coefficients A for sigma = A / sqrt(W·L·m), with W and L in µm. "
        "Adds in quadrature to `sigma`.",
    )
    low: dict[SpiceName, Amount] = Field(
        {},
        description="By device parameter, the lower end of a `uniform` or `two-point` deviation "
        "from the nominal value, such as `-5%`.",
    )
    high: dict[SpiceName, Amount] = Field({}, description="The upper ends, likewise.")
    correlation: tuple[tuple[SpiceName, SpiceName, Number], ...] = Field(
        (), description="Entries such as `[vth, l, 0.4]`; other pairs are independent."
    )
    truncate: Number | None = Field(
        None, gt=0, description="Cuts each independent draw off at this many sigmas."
    )

    @property
    def parameters(self) -> tuple[str, ...]:
        """In alphabetical order, so that rewriting the study does not change the draws."""
        return tuple(sorted({*self.sigma, *self.pelgrom, *self.low}))

    def correlation_matrix(self) -> Floats:
        """Between the `parameters`, in their order."""
        names = self.parameters
        matrix = np.eye(len(names))
        for first, second, value in self.correlation:
            row, column = names.index(first), names.index(second)
            matrix[row, column] = matrix[column, row] = value
        return matrix

    @model_validator(mode="after")
    def _fits_its_distribution(self) -> Self:
        if self.distribution not in _WITH_ENDS:
            if self.low or self.high:
                raise Mistake(_NEEDS_ENDS)
        elif self.truncate is not None:
            raise _not_truncated(self.distribution)
        elif self.correlation:
            raise Mistake(f"{self.distribution} draws cannot be correlated", "correlation")
        for name in {**self.low, **self.high}:
            if name not in self.low or name not in self.high:
                raise Mistake(f"{name} needs both low and high")
            if name in self.sigma or name in self.pelgrom:
                raise Mistake(f"give {name} either low and high, or sigma", "low", name)
            if self.low[name].relative != self.high[name].relative:
                raise Mistake("give both ends in %, or neither", "low", name)
            if self.low[name].value > self.high[name].value:
                raise Mistake("low lies above high", "low", name)
        return self

    @model_validator(mode="after")
    def _is_a_covariance(self) -> Self:
        if not self.parameters:
            raise Mistake("a level needs sigma or pelgrom, or low and high")
        for key, amounts in (("sigma", self.sigma), ("pelgrom", self.pelgrom)):
            for name, amount in amounts.items():
                if amount.value < 0:
                    raise Mistake("a standard deviation cannot be negative", key, name)
        pairs = set()
        for index, (first, second, value) in enumerate(self.correlation):
            for name in (first, second):
                if name not in self.parameters:
                    advice = did_you_mean(name, self.parameters)
                    raise Mistake(f"'{name}' has no sigma here{advice}", "correlation", index)
            if first == second or (first, second) in pairs or abs(value) > 1:
                cause = "a correlation joins two parameters, once, and lies between -1 and 1"
                raise Mistake(cause, "correlation", index)
            pairs |= {(first, second), (second, first)}
        least = np.linalg.eigvalsh(self.correlation_matrix())[0]
        if least < -1e-9:
            raise Mistake(
                "these correlations contradict each other: the correlation matrix is not "
                f"positive semi-definite (its least eigenvalue is {least:.3g})",
                "correlation",
            )
        return self


class DeviceSpread(Section):
    """A nested process model for some of the devices."""

    match: Several[SpiceName] = Field(
        min_length=1,
        description="Globs on hierarchical names such as `x1.m2`. An instance stands for the "
        "devices inside it.",
    )
    levels: dict[Level, LevelSpread] = Field(
        min_length=1,
        description="Any of `lot`, `wafer`, `die` (one draw for all of this entry's devices), "
        "`group` and `device`.",
    )


class Plan(Section):
    """How samples share lots and wafers. Without one, each die comes from a lot of its own."""

    lots: Whole | None = Field(
        None, ge=1, description="The number of lots. Default: as many as `samples` fills."
    )
    wafers: Whole = Field(1, ge=1, description="Wafers in each lot.")
    dies: Whole = Field(1, ge=1, description="Dies on each wafer.")


class Variation(Section):
    """What is random."""

    netlist: bool = Field(
        True, description="Draw the deck's and the PDK's own `agauss()`, `gauss()` and the like."
    )
    share: Literal["all"] | Several[SpiceName] = Field(
        (),
        description="Top-level random `.param`s to draw once per sample instead of once per "
        "use, or `all`.",
    )
    parameters: dict[SpiceName, Spread] = Field(
        {}, description="Top-level `.param`s made random, with one draw per sample."
    )
    temperature: Spread | None = Field(None, description="The spread of the temperature, in °C.")
    groups: dict[SpiceName, Several[SpiceName]] = Field(
        {}, description="Matched devices by name or glob. Any other device is a group of its own."
    )
    devices: tuple[DeviceSpread, ...] = Field(
        (),
        description="Process models on `vth`, `l`, `w`, `tox`, `mobility`, `value`, or any "
        "instance or model parameter.",
    )
    plan: Plan | None = Field(None, description="Draws so many lots of wafers of dies.")
    placeholder: str | None = Field(
        None,
        description="Written by `init` beside figures that it made up. Every run warns of them "
        "until they are changed, or this key is removed.",
    )

    @property
    def fingerprint(self) -> str:
        """Changes with any of the figures."""
        figures = self.model_dump(mode="json", exclude_defaults=True, exclude={"placeholder"})
        return digest(figures)[:8]
