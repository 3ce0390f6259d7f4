"""Random decks with signed random terms, and plain ngspice's answer to each at pinned draws.

The oracle keeps every random call where it stands and gives it a spread of zero, so all of
ngspice's own rules for macros and B sources still apply.
"""

import random
import re
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from oracles.decks import compiled, plain, write_files
from orchestrator.spice import SpiceModel

MODES = ("", "", "hsa", "psa", "lta", "ltpsa")
PELGROM = 4e-3


@dataclass(frozen=True)
class Draw:
    call: str
    pinned: str
    normal: float


class Generated:
    """The deck of one seed. A draw is known by the macro or the card that it stands in."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.mode, self.scaled = self.random.choice(MODES), self.random.random() < 0.4
        self.draws, self.metrics, self.transistors, self._count = {}, {}, [], 0
        self.names, self.functions = ["p0", "p1"], []
        declarations = self._declarations()
        cards = ["vin in 0 0.7", *(self._source() for _ in range(4)), *self._devices("in", "")]
        cells, inner = [], None
        for depth in range(self.random.randint(0, 3)):
            cells.append(self._subcircuit(f"cell{depth}", inner))
            inner = f"cell{depth}"
        for number in range(self.random.randint(1, 2) if inner else 0):
            cards += [f"vc{number} c{number} 0 1.1", self._call(f"c{number}", inner)]
            self.metrics[f"c{number}"] = f"i(vc{number})"
        blocks = [declarations, "\n".join(cards), *cells[::-1]]
        if self.scaled:
            option = ".option scale=1u"
            hidden = f".subckt options a\n{option}\nr1 a 0 1k\n.ends\nxo in options"
            blocks.append(self.random.choice([option, hidden]))
        if self.random.random() < 0.2:  # most other orders of nested `m=` are too much for ngspice
            self.random.shuffle(blocks)
        self.metrics["supply"] = "i(vin)"
        self._template = "\n".join(blocks)

    def text(self, *, pinned=False):
        form = "pinned" if pinned else "call"
        return re.sub(r"@(\w+)@", lambda key: getattr(self.draws[key[1]], form), self._template)

    def normal_of(self, variable):
        owner = variable.name.split(".")[-2]
        return (self.draws.get(variable.parameter) or self.draws[owner]).normal

    def _name(self, letter):
        self._count += 1
        return f"{letter}{self._count}"

    def _draw(self, key):
        choose = self.random.choice
        kinds = ["agauss", "agauss", "gauss", "aunif", "unif"] + ["limit"] * ("ps" not in self.mode)
        kind, spread = choose(kinds), choose([0.5, 1, 2])
        nominal = choose([0.5, -1] + [0, 0] * (kind not in ("gauss", "unif")))
        variate = choose([-1, 1]) * (1 if kind == "limit" else choose([0.37, 0.61, 0.83]))
        sigmas = ",0.5" if "gauss" in kind else ""
        width = spread * (nominal if kind in ("gauss", "unif") else 1) * (2 if sigmas else 1)
        self.draws[key] = Draw(
            f"{kind}({nominal},{spread}{sigmas})",
            f"{kind}({nominal + width * variate:.6g},0{sigmas})",
            ndtri((1 + variate) / 2) if "unif" in kind else variate,
        )
        return f"@{key}@"

    def _expression(self, key=None, extra=(), depth=2):
        """With a `key`, it holds one random call."""
        choose = self.random.choice
        if depth == 0:
            return self._draw(key) if key else choose([*self.names, *extra, "0.3", "2", "750m"])
        x, y = self._expression(key, extra, depth - 1), self._expression(None, extra, depth - 1)
        forms = [
            *("X+Y", "Y-(X)", "(X)*Y", "(0-(X))", "(X)/(1+abs(Y))", "min(X,Y)", "max(Y,X)"),
            *("(X)**3", "(X)^2", "pow(X,3)", "pwr(X,3)", "pwr(X,1)", "sqrt(1+abs(X))", "tanh(X)"),
            *("sgn(0.013+X)", "atan(X)*Y", "((X)>0.11?Y:0.4)", "floor(0.017+X)", "X"),
            *(["X**3", "Y*X^2", "(-X**2)"] if depth == 1 else []),
            *(f"{name}(X)" for name in self.functions),
            *(["if((X)>0.11,Y,1)", "pwrs(X,3)"] if "ps" in self.mode else []),
        ]
        return choose(forms).replace("X", x).replace("Y", y)

    def _maybe_drawing(self, key, extra=()):
        return self._expression(key if self.random.random() < 0.5 else None, extra)

    def _declarations(self):
        cards = [".param p0=-0.7 p1=1.3"]
        for kind in ("function", "macro", "macro", "derived", "function", "macro"):
            name = self._name("q")
            if kind == "function":
                cards.append(f".func {name}(x) {{x+{self._expression(None, ['x', 'x'], 1)}}}")
                self.functions.append(name)
            else:
                text = self._expression(name if kind == "macro" else None, depth=1)
                cards.append(f".param {name}=" + self.random.choice(["{%s}", "'%s'"]) % text)
                self.names.append(name)
        return "\n".join(cards)

    def _source(self):
        letter = self.random.choice("vbbe")
        name, node = self._name(letter), self._name("n")
        text = self._maybe_drawing(name, ["v(in)"] * (letter != "v") * self.random.randint(0, 2))
        self.metrics[node] = f"v({node})"
        return f"{name} {node} 0 " + {"v": "{%s}", "b": "v=%s", "e": "value={%s}"}[letter] % text

    def _devices(self, node, count, extra=()):
        """Some loads on a node. Their values stay physical, whatever the expressions give."""

        def around(value, key):
            return f"{{{value}*(1+0.2*tanh({self._maybe_drawing(key, extra)}))}}"

        def multiplier():
            return self.random.choice(["", "", " m=3", count])

        resistor, model, transistor = self._name("r"), self._name("mod"), self._name("m")
        unit = "" if self.scaled else "u"
        kind = self.random.choice(["level=1 kp=1e-4 vto", "level=54 version=4.8 toxe=2n vth0"])
        return [
            f"{resistor} {node} 0 {around('10k', resistor)}{multiplier()}",
            f"{transistor} {node} {node} 0 0 {model} l=1{unit} "
            f"w={around(f'2{unit}', transistor)}{multiplier()}",
            f".model {model} nmos {kind}={around(0.4, model)}",
        ]

    def _subcircuit(self, name, inner):
        local, declares = self._name("q"), self.random.random() < 0.25
        cards = [f".subckt {name} a k=0.6" + " m=1" * declares]
        cards.append(f".param {local}={{{self._maybe_drawing(local, ['k'])}}}")
        cards += self._devices("a", " m={2*m}" * declares, ["k", local])
        cards += [self._call("a", inner, ["k", local])] if inner else []
        return "\n".join([*cards, ".ends"])

    def _call(self, node, cell, extra=()):
        name = self._name("x")
        argument = f" k={{{self._maybe_drawing(name, extra)}}}" * (self.random.random() < 0.6)
        return f"{name} {node} {cell}{argument}" + self.random.choice(["", " m=2"])


class RejectedError(Exception):
    """Plain ngspice has no answer for the deck."""


def disagreements(deck, folder, *, compile_each=False):
    """By engine and metric, our value and plain ngspice's where they differ.

    Each transistor also has a threshold mismatch by Pelgrom's law, which is checked against the
    area that plain ngspice loads.
    """
    setting = f"set ngbehavior={deck.mode}" * bool(deck.mode)
    path = write_files(folder, {"deck.cir": f"title\n{deck.text()}\n", ".spiceinit": setting})
    sized = _bsim_transistors(deck.text())
    sizes = [f"@{name}[{key}]" for name in sized for key in "lwm"]
    try:
        theirs = plain(deck.text(pinned=True), *deck.metrics.values(), *sizes, settings=setting)
        nominal = _nominal_areas(deck, sizes, setting) if sized else []
    except KeyError:
        raise RejectedError from None
    paths = [name.removeprefix("m.") for name in sized]
    entry = {"match": paths, "levels": {"device": {"pelgrom": {"vth": PELGROM}}}}
    study = {"metrics": deck.metrics, "variation": {"devices": [entry] * bool(sized)}}
    first = compiled(path, **study)
    variables = first.about.variables
    is_mismatch = np.array([variable.parameter == "vth" for variable in variables], dtype=bool)
    point = [0.0 if v.parameter == "vth" else deck.normal_of(v) for v in variables]
    found = {}
    for engine in dict.fromkeys([first.about.engine, "reload", "batch"]):
        if engine == first.about.engine:
            model = first
        elif compile_each:
            model = compiled(path, engine=engine, **study)
        else:
            model = SpiceModel(first.program, replace(first.about, engine=engine), first.timeout)
        ours = model.simulate(np.array([point]).reshape(1, -1)).values[0]
        model.close()
        for name, value, wanted in zip(deck.metrics, ours, theirs, strict=False):
            if not abs(value - wanted) <= 2e-4 * abs(wanted) + 1e-9:
                found[engine, name] = value, wanted
    quantities = [quantity.name for quantity in first.about.quantities]
    shifts = dict(zip(quantities, first.realise(is_mismatch[None] * 1.0)[0], strict=True))
    for name, area in zip(paths, nominal, strict=True):
        if not np.isclose(shifts[f"{name}.delvto"], PELGROM / np.sqrt(area), rtol=1e-4, atol=0):
            found["pelgrom", name] = shifts[f"{name}.delvto"], PELGROM / np.sqrt(area)
    return found


def _nominal_areas(deck, sizes, setting):
    """W·L·m in µm², with every draw at its nominal value."""
    text = re.sub(r"(gauss|unif|limit)\(([-\d.]+),[\d.]+", r"\1(\2,0", deck.text())
    return np.reshape(plain(text, *sizes, settings=setting), (-1, 3)).prod(axis=1) * 1e12


def _bsim_transistors(text):
    """ngspice's names for the transistors that have a `delvto`."""
    models = set(re.findall(r"\.model (\w+) nmos level=54", text))
    bodies = dict(re.findall(r"\.subckt (\w+)(.*?)\.ends", text, re.DOTALL))

    def inside(body, path):
        for name, model in re.findall(r"^(m\d+) \w+ \w+ 0 0 (\w+)", body, re.MULTILINE):
            if model in models:
                yield f"m.{path}{name}" if path else name
        for name, cell in re.findall(r"^(x\d+) \w+ (\w+)", body, re.MULTILINE):
            yield from inside(bodies[cell], f"{path}{name}.")

    return list(inside(re.sub(r"\.subckt.*?\.ends", "", text, flags=re.DOTALL), ""))
