"""The options of the `iscas` generator, and the conditions that a study sets for it."""

from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from orchestrator.circuits.iscas.cell_model import Units
from orchestrator.circuits.iscas.cells import Network, map_to_cells
from orchestrator.circuits.iscas.logic import Logic
from orchestrator.circuits.iscas.reader import read_logic
from orchestrator.circuits.options import Options, read_options
from orchestrator.circuits.technology import Technology
from orchestrator.errors import InputError, nearest_or_all
from orchestrator.study import Corner, Study
from orchestrator.study.values import Several, UserPath, Whole

_POSITIVE = ("vdd", "slew", "stretch")
_SLEW, _LOAD = 30e-12, 2e-15


def _bits(value: Any) -> Any:
    return str(value) if isinstance(value, int) else value


class IscasOptions(Options):
    """Combinational logic from a file, mapped to static CMOS."""

    netlist: Several[UserPath] = Field(
        min_length=1,
        description="A `.bench` or gate-level Verilog file. Of a list, the first that exists.",
    )
    fidelity: Literal["gates", "transistor"] = Field(
        "gates", description="Cell models fitted to ngspice, or the flat netlist in ngspice."
    )
    standby: Annotated[str, BeforeValidator(_bits)] = Field(
        "0", description="The inputs while leakage is measured: a bit for each, or one for all."
    )
    delay: bool = Field(True, description="Whether to measure the delay as well as the leakage.")
    transitions: Whole = Field(
        2, ge=1, le=100, description="How many inputs the transistor netlist switches to find it."
    )


@dataclass(frozen=True, slots=True)
class Parameters:
    """The `.param`s of the generated deck."""

    vdd: float
    slew: float
    """The time that an input takes from rail to rail."""
    cload: float
    """On each output."""
    cwire: float
    """On a net, for each pin that it drives."""
    stretch: float
    """How much slower than on the embedded card the cells may be. It sizes the windows of time."""


@dataclass(frozen=True, slots=True)
class Block:
    """The logic that a study names, mapped to cells, in the conditions of one corner."""

    design: IscasOptions
    logic: Logic
    network: Network
    standby: tuple[bool, ...]
    parameters: Parameters
    switches: dict[str, float]
    """Values for the `.param`s of a library of the user's."""

    @property
    def units(self) -> Units:
        return Units(_SLEW * self.parameters.stretch, _LOAD * self.design.models.growth)


def read_block(study: Study, corner: Corner) -> Block:
    design = read_options(IscasOptions, study)
    logic = read_logic(_netlist_path(design, study))
    standby = _standby_vector(design, study, len(logic.inputs))
    values = _parameter_values(study, corner, design.models)
    parameters = Parameters(*(values.pop(field.name) for field in fields(Parameters)))
    return Block(design, logic, map_to_cells(logic), standby, parameters, values)


def _parameter_values(study: Study, corner: Corner, technology: Technology) -> dict[str, float]:
    """The defaults, under the study's values, under the corner's."""
    load, stretch = _LOAD * technology.growth, technology.growth**1.25
    values = asdict(Parameters(technology.supply or 1.0, _SLEW * stretch, load, load / 20, stretch))
    own = tuple(values)
    named = next((name for name, other in study.corners.items() if other == corner), "")
    layers = (
        (study.parameters, ("parameters",)),
        (corner.parameters, ("corners", named, "parameters")),
    )
    for given, keys in layers:
        for name, value in given.items():
            place = study.place(*keys, name)
            if name.lower() not in own and technology.embedded:
                advice = nearest_or_all(name.lower(), values)
                raise InputError(f"the circuit has no parameter '{name}'{advice}", place)
            if name.lower() in own and (value <= 0 if name.lower() in _POSITIVE else value < 0):
                raise InputError(f"'{name}' cannot be {value:g}", place)
            values[name.lower()] = value
    return values


def _netlist_path(design: IscasOptions, study: Study) -> Path:
    for path in design.netlist:
        if path.exists():
            return path
    tried = " or ".join(map(str, design.netlist))
    raise InputError(f"no such file: {tried}", study.place("circuit", "netlist"))


def _standby_vector(design: IscasOptions, study: Study, inputs: int) -> tuple[bool, ...]:
    bits = design.standby.replace("_", "").replace(" ", "")
    if len(bits) not in (1, inputs) or set(bits) - {"0", "1"}:
        wanted = f"0, 1, or a quoted bit for each of the {inputs} inputs"
        raise InputError(
            f"'standby' must be {wanted}, not '{design.standby[:60]}'",
            study.place("circuit", "standby"),
        )
    return tuple(bit == "1" for bit in bits.ljust(inputs, bits[0]))
