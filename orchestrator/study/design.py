"""The `design` section: what `size` may change, and what it should make least."""

from typing import Self

from pydantic import Field, model_validator

from orchestrator.study.values import Mistake, Number, Section


class DesignRange(Section):
    """The values that one parameter may take."""

    min: Number = Field(description="The least.")
    max: Number = Field(description="The greatest.")
    step: Number | None = Field(
        None, gt=0, description="Only `min` plus whole steps. By default, any value between."
    )

    @model_validator(mode="after")
    def _leaves_a_choice(self) -> Self:
        if self.min >= self.max:
            raise ValueError(f"min ({self.min:g}) must be below max ({self.max:g})")
        if self.step and self.step > (self.max - self.min) * (1 + 1e-9):
            raise Mistake("one step from min is already beyond max", "step")
        return self


class DesignGoal(Section):
    """What [`size`](design.md#sizing) may change. The other commands pass over it."""

    parameters: dict[str, DesignRange] = Field(
        min_length=1, description="By name: top-level `.param`s, or options of the generator."
    )
    minimize: str | None = Field(
        None,
        description="An expression of these and the nominal metrics, such as `2 * w * l`. By "
        "default, the failure probability.",
    )

    @model_validator(mode="after")
    def _distinct_in_any_case(self) -> Self:
        seen: dict[str, str] = {}
        for name in self.parameters:
            if (first := seen.setdefault(name.lower(), name)) != name:
                raise Mistake(f"SPICE cannot tell this name from '{first}'", "parameters", name)
        return self
