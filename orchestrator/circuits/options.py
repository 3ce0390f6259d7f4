"""What every generator takes, and how the `circuit` key of a study is checked against it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

from pydantic import Field, ValidationError, model_validator

from orchestrator.circuits.technology import Technology
from orchestrator.study import Generator, Study
from orchestrator.study.origin import explain
from orchestrator.study.values import Mistake, Section


class Options(Section):
    """The base of each generator's options."""

    transistors: ClassVar[tuple[str, ...]] = ("m*",)
    """Globs that match every transistor of the deck."""

    models: Technology = Field(
        default_factory=Technology, description="Transistors other than the embedded ones."
    )

    @model_validator(mode="before")
    @classmethod
    def _pdk_into_models(cls, data: Any) -> Any:
        """`pdk: NAME` is short for `models: {pdk: NAME}`."""
        if not isinstance(data, Mapping) or "pdk" not in data:
            return data
        others = {key: value for key, value in data.items() if key != "pdk"}
        models = others.get("models") or {}
        if not isinstance(models, Mapping) or "pdk" in models:
            raise Mistake("given twice, here and in 'models'", "pdk")
        return {**others, "models": {"pdk": data["pdk"], **models}}


OptionsT = TypeVar("OptionsT", bound=Options)


def read_options(kind: type[OptionsT], study: Study) -> OptionsT:
    """The options that a study gives its generator. A mistake is told with its file and line."""
    assert isinstance(study.circuit, Generator)
    given = study.circuit.options
    origin = replace(study.origin, resolved=False)  # a stored study keeps options as written
    try:
        return kind.model_validate(given, context=origin)
    except ValidationError as error:
        raise explain(error, given, origin, under=("circuit",)) from None
