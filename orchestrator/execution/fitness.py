"""Whether this machine simulates a circuit as the machine that compiled it did.

Rows are stored under the compiling machine's version of ngspice, so a node or a Dask worker adds
none until it has shown the same version, the same libraries and the same nominal values.
"""

import numpy as np

from orchestrator.arrays import Bools, Floats
from orchestrator.circuits.python_metrics import PythonMetricsModel
from orchestrator.errors import SimulationError, SpiceYieldError
from orchestrator.files.cache import digest
from orchestrator.model import WITH_FILES, Model
from orchestrator.spice import SpiceModel
from orchestrator.spice.data_files import contents_of

SHARE_OF_SPREAD = 1e-3
"""Another processor may round a metric differently by this much of what the variables do to it."""
_NUDGES = np.array([[1e-9], [-1e-9], [1e-6], [-1e-6]])


class UnfitError(SimulationError):
    """The machine is at fault, and another may do the work."""


def ngspice_version(model: Model) -> str:
    """Of the ngspice that simulates it here; empty if it needs none."""
    return deck.running_version if (deck := _deck_of(model)) else ""


def require_fit(model: Model, machine: str) -> None:
    """Raise an `UnfitError` that names this `machine`, unless its rows can join the others."""
    try:
        fault = _other_files(model) or _other_ngspice(model) or _other_nominal(model)
    except SpiceYieldError as error:
        fault = f"cannot simulate: {error}"
    if fault:
        raise UnfitError(f"{machine} {fault}")


def _deck_of(model: Model) -> SpiceModel | None:
    deck = model.deck if isinstance(model, PythonMetricsModel) else model
    return deck if isinstance(deck, SpiceModel) else None


def _other_files(model: Model) -> str:
    """Those that ngspice opens by itself are not frozen with the deck, but their digest is."""
    if not (deck := _deck_of(model)) or WITH_FILES not in deck.about.identity:
        return ""
    contents = contents_of([deck.program.deck], deck.program.settings)
    if deck.about.identity.endswith(digest(contents)):
        return ""
    fault = "lacks" if None in contents else "has another version of"
    return f"{fault} a compiled model library or a data file of the deck"


def _other_ngspice(model: Model) -> str:
    found = ngspice_version(model)
    if not found or found == (expected := model.about.versions["ngspice"]):
        return ""
    return f"has ngspice {found}, and the study was compiled with {expected}"


def _other_nominal(model: Model) -> str:
    about = model.about
    rows = model.simulate(np.zeros((1, len(about.variables))))
    found, expected = rows.values[0], np.array(list(about.nominal.values()), dtype=float)
    differs = _apart(found, expected, 1e-9 * np.abs(expected))
    if differs.any():
        differs &= ~_by_rounding(model, found, expected)
    if not differs.any():
        return ""
    at = int(differs.argmax())
    here, there = ("no value" if np.isnan(it[at]) else f"{it[at]:.7g}" for it in (found, expected))
    cause = rows.notes.get(0, "its ngspice may load other models at start-up")
    return f"gives {here} for the nominal {about.metrics[at]}, not {there} ({cause})"


def _by_rounding(model: Model, found: Floats, expected: Floats) -> Bools:
    """An offset of nearly zero, or a latch at its tipping point, turns on rounding alone."""
    draws = np.random.default_rng(0).standard_normal((2, len(model.about.variables)))
    values = model.simulate(np.vstack([draws, _NUDGES * draws[0]])).values
    drawn, nudged = values[: len(draws)], values[len(draws) :]
    spread, jitter = (np.nan_to_num(np.abs(each - found)).max(axis=0) for each in (drawn, nudged))
    flickers: Bools = (np.isnan(nudged) != np.isnan(found)).any(axis=0)
    return flickers | ~_apart(found, expected, SHARE_OF_SPREAD * spread + 10 * jitter)


def _apart(first: Floats, second: Floats, slack: Floats) -> Bools:
    apart: Bools = (np.isnan(first) != np.isnan(second)) | (np.abs(first - second) > slack)
    return apart
