"""The study: a circuit, what varies in it, what it must meet, and how to find out."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from orchestrator.errors import Place
from orchestrator.study.circuit import Circuit
from orchestrator.study.cluster import Cluster
from orchestrator.study.corners import Corner, Temperature, expand_corners
from orchestrator.study.design import DesignGoal
from orchestrator.study.methods import Method, Target
from orchestrator.study.metrics import Metric, PythonMetric
from orchestrator.study.origin import Origin, explain
from orchestrator.study.values import Mistake, Number, Section, Several, UserPath, Whole
from orchestrator.study.variation import Variation

NOMINAL = "nominal"
"""The name of the one corner of a study that lists none."""


class Spec(Section):
    """The limits of one metric. A value on a limit passes.

    Example:
        >>> spiceyield.Spec(min="-10m", max="10m").max
        0.01
    """

    min: Number | None = Field(None, description="The lowest value that passes.")
    max: Number | None = Field(None, description="The highest value that passes.")

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give 'min', 'max' or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g})")
        return self


class Solver(Section):
    """Ways to make each simulation cheaper."""

    stop_when_measured: bool = Field(
        True, description="End a transient once every measurement has been taken."
    )
    warm_start: bool = Field(
        False,
        description="Start each operating point from the nominal one. Faster, but it can choose "
        "the state of a bistable circuit.",
    )
    bypass: bool = Field(
        False, description="Do not evaluate a device again whose voltages have hardly moved."
    )
    klu: bool = Field(
        False, description="Solve with KLU, which pays on large circuits. ngspice 39 has none."
    )

    @property
    def options(self) -> list[str]:
        """The words that these settings add to an `.option` card."""
        return ["bypass=1"] * self.bypass + ["klu"] * self.klu


def _with_text_keys(data: Any) -> Any:
    return {str(key): value for key, value in data.items()} if isinstance(data, Mapping) else data


class Study(Section):
    """A study, from `load_study`, or from keywords with the keys and values of the file.

    Example:
        >>> run.study.revised(specs={"out": {"max": 1.01}}).specs["out"].min is None
        True
    """

    name: str = Field(
        "study", min_length=1, description="Names the run. By default, the file's name."
    )
    circuit: Circuit = Field(
        description="The path of a deck, or `{generator: NAME, ...}` for a generated circuit."
    )
    parameters: dict[str, Number] = Field(
        default_factory=dict, description="Values that override the deck's `.param`s."
    )
    temperature: Temperature | None = Field(None, description="In °C. By default, the deck's.")
    paths: dict[str, UserPath] = Field(
        default_factory=dict,
        description="Where folders or files that the deck names are on this machine.",
    )
    analysis: Several[str] | None = Field(
        None,
        min_length=1,
        description="The ngspice commands of each sample. By default, what the deck itself does.",
    )
    loops: Annotated[
        dict[str, Literal["monte-carlo", "corners", "sweep"]], BeforeValidator(_with_text_keys)
    ] = Field(
        default_factory=dict,
        description="How to read a [loop](testbenches.md#loops) or a `.step`, by its line or "
        "`FILE:LINE`. By default, by what differs between its passes.",
    )
    corners: Annotated[dict[str, Corner], BeforeValidator(expand_corners)] = Field(
        default_factory=dict,
        description="Corners by name, or as a list. Only these run, each on the same draws.",
    )
    variation: Variation = Field(default_factory=Variation, description="What is random.")
    metrics: dict[str, Metric] = Field(
        default_factory=dict,
        description="By name: an ngspice expression, or `{python: FILE.py:FUNCTION}` for a "
        "[function of the waveforms](python.md#metrics-in-python). Each `.meas` of the deck is a "
        "metric already.",
    )
    specs: dict[str, Spec] = Field(
        default_factory=dict, description="Limits by metric name, in any case."
    )
    target: Target | None = Field(None, description="The yield to be shown.")
    method: Method = Field(
        default_factory=Method, validate_default=True, description="How samples are chosen."
    )
    design: DesignGoal | None = Field(None, description="What `size` may change.")
    prior: UserPath | None = Field(None, exclude=True, description="The same as `method.prior`.")
    seed: Whole = Field(1, ge=0, lt=2**63, description="Decides every draw.")
    timeout: Number | None = Field(
        None, gt=0, description="Seconds for each sample. By default, scaled to the nominal run."
    )
    solver: Solver = Field(default_factory=Solver, description="Ways to simulate faster.")
    cluster: Cluster = Field(default_factory=Cluster, description="What `submit` asks of Slurm.")

    _origin: Origin = PrivateAttr(default_factory=Origin)

    def __init__(self, origin: Origin | None = None, /, **data: Any) -> None:
        origin = origin or Origin()
        try:
            self.__pydantic_validator__.validate_python(data, self_instance=self, context=origin)
        except ValidationError as error:
            raise explain(error, data, origin) from None
        self._origin = origin

    @property
    def folder(self) -> Path:
        """Where the study's relative paths start from."""
        return self._origin.folder

    @property
    def origin(self) -> Origin:
        return self._origin

    @property
    def conditions(self) -> dict[str, Corner | None]:
        """What to simulate: the corners, or the circuit as it stands."""
        return dict(self.corners) or {NOMINAL: None}

    @property
    def expressions(self) -> dict[str, str]:
        """The metrics that ngspice evaluates."""
        return {name: it for name, it in self.metrics.items() if isinstance(it, str)}

    @property
    def python_metrics(self) -> dict[str, PythonMetric]:
        return {name: it for name, it in self.metrics.items() if isinstance(it, PythonMetric)}

    def place(self, *keys: str | int) -> Place:
        """The file and line of a key path, or of its nearest ancestor that was written."""
        return self._origin.place(keys)

    def to_json(self) -> dict[str, Any]:
        """The study as plain data, with its paths resolved and its corners expanded."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)

    def revised(self, **changes: Any) -> "Study":
        """A validated copy with some top-level keys replaced."""
        kept = {key: getattr(self, key) for key in type(self).model_fields if key != "prior"}
        return Study(self._origin, **{**kept, **changes})

    @model_validator(mode="before")
    @classmethod
    def _prior_into_method(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or data.get("prior") is None:
            return data
        method = data.get("method") or {}
        if isinstance(method, Method):
            method = method.model_dump(exclude_none=True)
        method = {"name": method} if isinstance(method, str) else method
        if not isinstance(method, Mapping):
            return data
        if method.get("prior") is not None:
            raise Mistake("given twice, here and in 'method'", "prior")
        return {**data, "method": {**method, "prior": data["prior"]}, "prior": None}

    @field_validator("method")
    @classmethod
    def _samples_from_plan(cls, method: Method, info: ValidationInfo) -> Method:
        plan = info.data["variation"].plan if "variation" in info.data else None
        if plan is None or plan.lots is None or "samples" in method.model_fields_set:
            return method
        return method.model_copy(update={"samples": plan.lots * plan.wafers * plan.dies})

    @field_validator("parameters", "metrics", "specs")
    @classmethod
    def _distinct_in_any_case(cls, named: dict[str, Any]) -> dict[str, Any]:
        seen: dict[str, str] = {}
        for name in named:
            if seen.setdefault(name.lower(), name) != name:
                raise Mistake(f"SPICE cannot tell this name from '{seen[name.lower()]}'", name)
        return named

    @model_validator(mode="after")
    def _judged_by_specs(self) -> Self:
        if self.target and not self.specs:
            raise Mistake("there are no specs to judge the yield by", "target")
        return self
