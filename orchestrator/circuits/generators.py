"""The generators by name, and the deck and the variation that each brings to a study."""

from importlib import import_module

from orchestrator.circuits.options import Options, read_options
from orchestrator.errors import InputError, nearest_or_all
from orchestrator.study import Generator, Study

DECK_GENERATORS = ("bit_cell", "sense_amp", "sram_read_path")
"""Each names a module here with the class of its `OPTIONS`, and `netlist(design) -> str`."""
GENERATORS = (*DECK_GENERATORS, "iscas")

MISMATCH = {"device": {"pelgrom": {"vth": "2.5m", "l": "0.07n", "w": "0.15n", "mobility": "0.2%"}}}
"""Four independent variables for each transistor of the embedded card."""


def generator_name(study: Study) -> str | None:
    """The generator that a study asks for, if it asks for one."""
    if not isinstance(study.circuit, Generator):
        return None
    name = study.circuit.generator
    if name not in GENERATORS:
        advice = nearest_or_all(name.lower(), GENERATORS)
        raise InputError(f"unknown generator '{name}'{advice}", study.place("circuit", "generator"))
    return name


def generate(study: Study) -> str:
    """The deck, testbench included, of a study whose generator is one of `DECK_GENERATORS`."""
    module = import_module(f"orchestrator.circuits.{generator_name(study)}")
    text: str = module.netlist(options_of(study))
    return text


def with_default_variation(study: Study) -> Study:
    """The study with its generator's own mismatch written out, where that applies.

    It stands in for the statistics that a PDK would bring, so it goes with the embedded card
    alone, and gives way to `variation.devices` and to `netlist: false`.
    """
    if generator_name(study) == "iscas":
        from orchestrator.circuits import iscas

        return iscas.with_default_variation(study)
    variation = study.variation
    if generator_name(study) not in DECK_GENERATORS or variation.devices or not variation.netlist:
        return study
    design = options_of(study)
    if not design.models.embedded:
        return study
    entry = {"match": design.transistors, "levels": MISMATCH}
    return study.revised(variation={**dict(variation), "devices": [entry]})


def options_of(study: Study) -> Options:
    """The options of one of `DECK_GENERATORS`, with its defaults filled in."""
    kind: type[Options] = import_module(f"orchestrator.circuits.{generator_name(study)}").OPTIONS
    return read_options(kind, study)
