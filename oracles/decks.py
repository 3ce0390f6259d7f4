"""Compiling decks for tests, and plain ngspice as their oracle."""

import re
import subprocess
import tempfile
from pathlib import Path
from textwrap import dedent

import numpy as np

from orchestrator.spice import compile_deck
from orchestrator.spice.supervisor import candidates
from orchestrator.study import load_study

BSIM = "level=54 version=4.8 toxe=2n u0=0.03"


def compiled(deck, *, engine="auto", corner=None, **study):
    """The model of a deck: a path, or its cards without a title."""
    circuit = deck if isinstance(deck, Path) else {"text": f"* test\n{dedent(deck)}"}
    return compile_deck(load_study({"circuit": circuit, **study}), corner, engine=engine)


def write_files(folder, files):
    """Write texts by their paths from `folder`, and return the path of the first."""
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder / next(iter(files))


def normals(model, count, seed=0, scale=1.0):
    return scale * np.random.default_rng(seed).standard_normal((count, len(model.about.variables)))


def sampled(model, count, seed=0):
    """Each metric by name, on plain Monte Carlo samples."""
    rows = model.simulate(normals(model, count, seed))
    return dict(zip(model.about.metrics, rows.values.T, strict=True))


def at(model, normals_by_name):
    """Each metric by name, with the named variables at these normals and the rest at 0."""
    names = [variable.name for variable in model.about.variables]
    point = np.zeros((1, len(names)))
    for name, z in normals_by_name.items():
        point[0, names.index(name)] = z
    return dict(zip(model.about.metrics, model.simulate(point).values[0], strict=True))


def names_of(model):
    return [variable.name for variable in model.about.variables]


def warned(model, *words):
    """How many of the model's warnings hold all these words."""
    return sum(all(word in text for word in words) for text in model.about.warnings)


def ngspice_prints(text, settings="", files=None):
    """Every `name = value` that `ngspice -b` prints for a whole deck, by name."""
    with tempfile.TemporaryDirectory() as folder:
        start_up = f"set num_threads=1\n{settings}\n"
        write_files(Path(folder), {"deck.cir": text, ".spiceinit": start_up, **(files or {})})
        command = [*candidates("batch"), "-b", "deck.cir"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
    printed = {}
    for name, value in re.findall(r"^(\S+?)\s*=\s*(-?\d\S*e[-+]\d+)", done.stdout, re.MULTILINE):
        printed.setdefault(name, []).append(float(value))
    return {name: np.array(values) for name, values in printed.items()}


def plain(cards, *expressions, commands="op", settings="", files=None):
    """What plain ngspice gives for some expressions on these cards."""
    lets = "".join(f"let x_{n} = {text}\nprint x_{n}\n" for n, text in enumerate(expressions))
    control = f".control\nset numdgt=15\n{commands}\n{lets}quit\n.endc\n.end\n"
    printed = ngspice_prints(f"* oracle\n{dedent(cards)}\n{control}", settings, files)
    return [printed[f"x_{n}"][0] for n in range(len(expressions))]


def own_monte_carlo(cards, commands, count):
    """The vector `x` from each pass of a hand-written loop, in which ngspice draws."""
    loop = f"repeat {count}\nreset\n{commands}\nprint x\ndestroy all\nend"
    text = f"* oracle\n{dedent(cards)}\n.control\nsetseed 1\n{loop}\nquit\n.endc\n.end\n"
    return ngspice_prints(text)["x"][-count:]
