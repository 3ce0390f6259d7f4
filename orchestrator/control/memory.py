"""ngspice's plots, vectors and variables, as far as they can be known without simulating.

A vector lives in the plot that was current when it was created. From another plot it is seen only
if that was `const`, the plot of a block that has simulated nothing yet, or as `plot.name`.
"""

import copy
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from orchestrator.control.draws import DRAW, Register
from orchestrator.control.steps import Step
from orchestrator.control.values import Drawn, Known, element, evaluate, with_element
from orchestrator.netlist.expression import literal

CONST = "const"
UNKNOWN = "sy_unknown"

_BUILT_IN = {"pi": math.pi, "e": math.e, "kelvin": -273.15}
_BUILT_IN |= {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}
_NAME = r"\$([&?#]?)([\w.#@-]+(?:\([^()]*\))?)(?:\[([^\[\]]*)\])?"
_SUBSTITUTION = re.compile(rf"\{{{_NAME}\}}|{_NAME}")


@dataclass(frozen=True, slots=True)
class Binding:
    """What a vector or a variable holds, and where that came from."""

    step: Step | None = None
    signature: int = 0
    value: Known = None
    words: tuple[str, ...] | None = None
    """A variable's text, if it is known."""
    is_plot: bool = False
    analyses: frozenset[Step] = frozenset()
    creator: Step | None = None
    elements: Mapping[int, "Binding"] = field(default_factory=dict)
    """Those assigned one by one; at -1, the last whose index was not known."""


@dataclass
class Reads:
    """All that one step has looked at."""

    steps: set[Step] = field(default_factory=set)
    analyses: set[Step] = field(default_factory=set)
    signatures: list[int] = field(default_factory=list)
    devices: set[str] = field(default_factory=set)

    def add(self, binding: Binding, *, is_filled_in: bool = False) -> None:
        self.signatures.append(binding.signature)
        self.analyses |= binding.analyses
        if binding.step and not is_filled_in:
            self.steps.add(binding.step)


@dataclass
class _Plot:
    signals: Binding = field(default_factory=Binding)
    vectors: dict[str, Binding] = field(default_factory=dict)


class Memory:
    def __init__(self, constants: Mapping[str, float], nodes: Collection[str]) -> None:
        known = {**_BUILT_IN, **constants}
        vectors = {name: Binding(None, hash(value), value) for name, value in known.items()}
        self.plots = {CONST: _Plot(vectors=vectors)}
        self.current = CONST
        self.selected_by: Step | None = None
        """The step that made the current plot current."""
        self.variables: dict[str, Binding] = {}
        self.register = Register()
        self.tables: dict[str, Known] = {}
        """Whole vectors of draws."""
        self._nodes, self._number = nodes, 1

    def copy(self) -> "Memory":
        twin = copy.copy(self)
        twin.plots = {n: replace(plot, vectors={**plot.vectors}) for n, plot in self.plots.items()}
        twin.variables = {**self.variables}
        return twin

    def new_plot(self, kind: str, step: Step) -> None:
        """Numbered as by ngspice, whose one counter moves on only when a name is taken."""
        while f"{kind}{self._number}" in self.plots:
            self._number += 1
        self.current, self.selected_by = f"{kind}{self._number}", step
        self.plots[self.current] = _Plot(Binding(step, analyses=step.analyses))

    def lose_track(self, step: Step) -> None:
        """The step has left plots whose names are not known."""
        self._number += 1_000_000
        self.new_plot("unknown", step)

    def select(self, name: str, step: Step) -> None:
        order = list(self.plots)
        if name in ("previous", "next"):
            at = order.index(self.current) + (1 if name == "next" else -1)
            name = order[min(max(at, 0), len(order) - 1)]
        if name == "new":
            self.new_plot("unknown", step)
        elif found := self._plot_named(name):
            self.current, self.selected_by = found, step
        else:
            self.lose_track(step)

    def destroy(self, names: Collection[str], step: Step) -> None:
        doomed = list(self.plots) if "all" in names else [*names] or [self.current]
        for name in set(doomed) - {CONST}:
            self.plots.pop(name, None)
        if "all" in names:
            self._number = 1
        if self.current not in self.plots:
            self.current, self.selected_by = list(self.plots)[-1], step

    def find(self, name: str) -> Binding | None:
        """The variable, if the name starts with `$`, or else the vector that the block made."""
        if name.startswith("$"):
            return self.variables.get(name[1:])
        plot, name = self._home(name)
        return plot.vectors.get(name)

    def assign(self, name: str, binding: Binding) -> Binding | None:
        """Gives what the vector held before, if it existed."""
        plot, name = self._home(name)
        old = plot.vectors.get(name)
        plot.vectors[name] = replace(binding, creator=old.creator if old else binding.step)
        return old

    def assign_element(self, name: str, index: int | None, binding: Binding) -> Binding | None:
        plot, name = self._home(name)
        if old := plot.vectors.get(name):
            elements = {**old.elements, -1 if index is None else index: binding}
            value = with_element(old.value, index, binding.value)
            plot.vectors[name] = replace(old, value=value, elements=elements)
        return old

    def forget(self, name: str) -> None:
        self.plots[self.current].vectors.pop(name, None)

    def evaluate(self, text: str, reads: Reads) -> Known:
        """The value of an expression whose variables have been substituted."""
        plain = text.replace("{", "").replace("}", "")
        return evaluate(plain, lambda name, index=None: self.read(name, reads, index))

    def read(self, name: str, reads: Reads, index: int | None = None) -> Known:
        if DRAW.fullmatch(name):
            return Drawn(name)
        if name in self.tables:
            return self.tables[name] if index is None else element(self.tables[name], index)
        plot, bare = self._home(name)
        if (binding := plot.vectors.get(bare)) is None:
            if name.startswith("@"):
                reads.devices.add(name[1:].partition("[")[0])
            elif name != UNKNOWN:
                reads.add(plot.signals)
            return None
        reads.add(binding)
        for at in binding.elements if index is None else (index, -1):
            if at in binding.elements:
                reads.add(binding.elements[at])
        return binding.value if index is None else element(binding.value, index)

    def substituted(self, text: str, reads: Reads, spared: Collection[str] = ()) -> tuple[str, str]:
        """`text` with each known `$` filled in: as it is to be run, and as it is to be evaluated.

        A plot's name is filled in only in the second, since one sample numbers its plots anew.
        """
        to_run, to_evaluate, copied = "", "", 0
        for found in _SUBSTITUTION.finditer(text) if "$" in text else ():
            sign, name, index = found.groups()[:3] if found[2] else found.groups()[3:]
            is_spared = (name if sign == "&" else f"${name}") in spared
            value, is_plot = (None, False) if is_spared else self._text(sign, name, index, reads)
            between, copied = text[copied : found.start()], found.end()
            to_run += between + (found[0] if value is None or is_plot else value)
            to_evaluate += between + (UNKNOWN if value is None else value)
        return to_run + text[copied:], to_evaluate + text[copied:]

    def spelled(self, value: Known, digits: str = ".6g") -> str | None:
        """A value as text; by default as `$&` gives it."""
        if isinstance(value, tuple):
            words = [self.spelled(each, digits) for each in value]
            return None if None in words else " ".join(filter(None, words))
        if isinstance(value, Drawn):
            return f"{{{self.register.name(value)}}}"
        return None if value is None else format(value, digits)

    def _text(
        self, sign: str, name: str, index: str | None, reads: Reads
    ) -> tuple[str | None, bool]:
        own = Reads()
        if sign == "&":
            text = self.spelled(self.read(name, own)) if index is None else None
            binding = Binding()
        else:
            binding = self._variable(name)
            own.add(binding)
            words = binding.words
            if index is not None and words is not None:
                at = literal(self.substituted(index, own)[1])
                words = words[int(at) - 1 : int(at)] if at and 1 <= at <= len(words) else None
            text = None if words is None else str(len(words)) if sign == "#" else " ".join(words)
            if sign == "?":
                text = "1" if words is not None else None
        if text is None or binding.is_plot:
            reads.steps |= own.steps
            reads.analyses |= own.analyses
            reads.signatures += own.signatures
            reads.devices |= own.devices
        return text, binding.is_plot

    def _variable(self, name: str) -> Binding:
        if name == "curplot":
            signals = self.plots[self.current].signals
            return replace(signals, step=self.selected_by, words=(self.current,), is_plot=True)
        if name == "sim_status":  # a sample whose analysis fails goes no further
            return Binding(words=("0",))
        return self.variables.get(name) or Binding(
            analyses=self.plots[self.current].signals.analyses
        )

    def _plot_named(self, name: str) -> str | None:
        """A name without a number stands for the latest plot of its kind."""
        if name in self.plots:
            return name
        return next((p for p in reversed(self.plots) if p.rstrip("0123456789") == name), None)

    def _home(self, name: str) -> tuple[_Plot, str]:
        """The plot that holds this vector or would get it, and its name there."""
        prefix, dot, rest = name.partition(".")
        chosen = self._plot_named(prefix) if dot else None
        plot, name = (self.plots[chosen], rest) if chosen else (self.plots[self.current], name)
        is_node = name in self._nodes and bool(plot.signals.analyses)
        if name not in plot.vectors and not is_node and name in self.plots[CONST].vectors:
            return self.plots[CONST], name
        return plot, name
