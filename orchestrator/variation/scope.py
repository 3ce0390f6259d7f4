"""The parameters that one instance sees, evaluated by ngspice's rules for what is one draw.

A parameter that calls a random function itself is a macro: each use draws anew. Any other
parameter, and any argument, is evaluated once, and its uses share what it drew.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

from orchestrator.errors import InputError, Place, did_you_mean, placed_at
from orchestrator.netlist.calls import POWER, RANDOM_FUNCTIONS
from orchestrator.netlist.cards import NAME
from orchestrator.netlist.dialect import has_pspice_functions
from orchestrator.netlist.expression import COMMA_MISSING, Call, Expression, literal, parse
from orchestrator.netlist.hierarchy import Definition, Parameter
from orchestrator.variation.draws import Draws, Site
from orchestrator.variation.formula import BINARY, OPERATIONS, UNARY, Node, Value

MAX_EXPANSIONS = 20_000
TOO_DEEP = "parameters or functions refer to themselves, or pass the limit of about 150 levels"

_LIVE_NAMES = frozenset(("temper", "time", "hertz"))
_CALLED = re.compile(r"(?<![\w.])([a-z_][\w.]*) ?\(")
_ALIASES = {"if": "ternary_fcn"}
_AFTER_A_QUESTION_MARK = re.compile(r"\? ?pwr ?\(")  # ngspice misses PSpice's pwr there
_PWRS = Parameter("pwrs", "sgn(x)*pow(x,a)", Place("ngspice's PSpice mode"), ("x", "a"))


@dataclass(frozen=True, slots=True)
class _Use:
    """One evaluation under way."""

    site: Site
    assigning: str | None = None
    """The parameter of this scope that is being computed, which cannot see later ones."""
    bound: Mapping[str, tuple[Expression, "_Use"]] = field(default_factory=dict)
    """A function's arguments. Like ngspice, we expand them as text at each mention."""
    expansions: list[int] = field(default_factory=lambda: [0])

    def count(self, name: str, place: Place) -> None:
        self.expansions[0] += 1
        if self.expansions[0] > MAX_EXPANSIONS:
            raise InputError(f"'{name}' expands past the limit of {MAX_EXPANSIONS:,} calls", place)


class Scope:
    """The parameters of one subcircuit instance, or of the top level."""

    def __init__(
        self,
        draws: Draws,
        definition: Definition,
        *,
        parent: "Scope | None" = None,
        path: str = "",
        arguments: Mapping[str, Parameter] | None = None,
    ) -> None:
        self.draws, self.definition, self.parent, self.path = draws, definition, parent, path
        self.arguments = arguments or {}
        self._values: dict[str, Value] = {}
        self._varies: dict[str, bool] = {}
        self._live: dict[Parameter, bool] = {}
        self._powers: dict[Parameter, bool] = {}
        self._open: set[str] = set()

    def fix(self, name: str, value: Value) -> None:
        """Give a parameter a value from outside the deck."""
        self._values[name] = value
        self._varies.clear()
        self.draws.expanded.add(self.definition.parameters[name])  # it is replaced, not unused

    def value(self, text: str, site: Site) -> Value:
        try:
            return self._evaluate(self._parse(text, site.place), _Use(site))
        except RecursionError:
            raise InputError(TOO_DEEP, site.place) from None

    def varies(self, names: Iterable[str], assigning: str | None = None) -> bool:
        """Whether a random function or a varied parameter is behind any of `names`."""
        for name in names:
            found = self.find(name, assigning) or self.find_function(name)
            if found[0]._parameter_varies(found[1]) if found else name in RANDOM_FUNCTIONS:
                return True
        return False

    def is_live(self, text: str) -> bool:
        """Whether only the simulator can evaluate `text`, as with `v(out)` or `temper`."""
        called = set(_CALLED.findall(text))
        for name in set(NAME.findall(text)):
            found = self.find_function(name) if name in called else self.find(name)
            if found is None:
                known = name in OPERATIONS or name in RANDOM_FUNCTIONS or name in _ALIASES
                if name in _LIVE_NAMES or (name in called and not known):
                    return True
            elif _once(found[0]._live, found[1], found[0].is_live):
                return True
        return False

    def pastes_a_power(self, text: str) -> bool:
        """Whether `text` has a power in it once its macros and functions are written out."""
        pasted = (self.macro(name) or self.function(name) for name in set(NAME.findall(text)))
        return POWER.search(text) is not None or any(
            _once(self._powers, each, self.pastes_a_power) for each in pasted if each
        )

    def macro(self, name: str) -> Parameter | None:
        """The parameter of this name, if it is drawn anew at each use."""
        found = self.find(name)
        is_macro = found and found[0]._is_macro(found[1]) and name not in found[0]._values
        return found[1] if found and is_macro else None

    def function(self, name: str) -> Parameter | None:
        found = self.find_function(name)
        return found[1] if found else None

    def inside(self, macro: Parameter, site: Site) -> Site:
        """Where the draws of a macro that is used at `site` are made."""
        top = self
        while top.parent:
            top = top.parent
        is_top_level = top.definition.parameters.get(macro.name) is macro
        through = site.through or (macro if is_top_level else None)
        return replace(site, label=macro.name, place=macro.place, through=through)

    def names_behind(self, names: Iterable[str]) -> set[str]:
        """`names`, and those of all the parameters and functions that they depend on."""
        found, waiting = set(names), list(names)
        while waiting:
            name = waiting.pop()
            if owned := self.find(name) or self.find_function(name):
                waiting += owned[1].names - found
                found |= owned[1].names
        return found

    def find(self, name: str, assigning: str | None = None) -> "tuple[Scope, Parameter] | None":
        """The parameter that `name` means here. A subcircuit sees those of its caller."""
        if name in self.definition.parameters and self._visible(name, assigning):
            return self, self.arguments.get(name) or self.definition.parameters[name]
        return self.parent.find(name) if self.parent else None

    def find_function(self, name: str) -> "tuple[Scope, Parameter] | None":
        if name in self.definition.functions:
            return self, self.definition.functions[name]
        if self.parent:
            return self.parent.find_function(name)
        is_defined = name == _PWRS.name and has_pspice_functions(self.draws.behaviour)
        return (self, _PWRS) if is_defined else None

    def _visible(self, name: str, assigning: str | None) -> bool:
        # ngspice assigns plain numbers first and the rest in order, arguments among them, so
        # that in `x1 ... w={l} l=2` the caller's l is hidden.
        if assigning is None or self.parent is None:
            return True
        parameter = self.arguments.get(name) or self.definition.parameters[name]
        if self._is_macro(parameter):
            return assigning not in self.arguments
        order = self.definition.order
        return order[name] < order[assigning] or literal(parameter.text.strip("{}'")) is not None

    def _is_macro(self, parameter: Parameter) -> bool:
        shared = self.parent is None and parameter.name in self.draws.shared
        return parameter.draws and not shared and parameter.name not in self.arguments

    def _parameter_varies(self, parameter: Parameter) -> bool:
        name = parameter.name
        if name not in self._varies:
            self._varies[name] = False  # a cycle is reported when it is evaluated
            if parameter.arguments is not None:
                self._varies[name] = self.varies(parameter.names - set(parameter.arguments))
            else:
                moved = (self.path, name) in self.draws.moves
                fixed = moved or isinstance(self._values.get(name), Node)
                self._varies[name] = fixed or self.varies(parameter.names, name)
        return self._varies[name]

    def _evaluate(self, tree: Expression, use: _Use) -> Value:
        if isinstance(tree, float):
            return tree
        if isinstance(tree, Call):
            return self._call(tree, use)
        assert isinstance(tree, str)
        if tree in use.bound:
            use.count(tree, use.site.place)
            return self._evaluate(*use.bound[tree])
        found = self.find(tree, use.assigning)
        if found is None:
            advice = did_you_mean(tree, self.definition.parameters)
            raise InputError(f"the parameter '{tree}' is not defined{advice}", use.site.place)
        scope, parameter = found
        if tree in scope._values or not scope._is_macro(parameter):
            return scope._frozen(parameter)
        return self._expand(
            parameter, replace(use, site=self.inside(parameter, use.site), bound={})
        )

    def _frozen(self, parameter: Parameter) -> Value:
        name = parameter.name
        if name not in self._values:
            owner = self.path or ("" if parameter.draws else name)
            site = Site(owner, name, parameter.place, device=self.path)
            value = self._expand(parameter, _Use(site, assigning=name))
            move = self.draws.moves.get((self.path, name))
            self._values[name] = move(value) if move else value
        return self._values[name]

    def _expand(self, parameter: Parameter, use: _Use) -> Value:
        use.count(parameter.name, parameter.place)
        self.draws.expanded.add(parameter)
        key = f"{parameter.name} {parameter.place}"
        if key in self._open and parameter.arguments is None:
            raise InputError(f"'{parameter.name}' is defined in terms of itself", parameter.place)
        self._open.add(key)
        try:
            site = replace(use.site, place=parameter.place)
            tree = self._parse(parameter.text, parameter.place)
            return self._evaluate(tree, replace(use, site=site))
        finally:
            self._open.discard(key)

    def _call(self, call: Call, use: _Use) -> Value:
        name, count = _ALIASES.get(call.function, call.function), len(call.arguments)
        if found := self.find_function(call.function):
            formal = found[1].arguments or ()
            _check_count(call, len(formal), use)
            bound = {key: (tree, use) for key, tree in zip(formal, call.arguments, strict=True)}
            return self._expand(found[1], replace(use, bound=bound))
        noted = len(self.draws.relative_to_zero)
        values = [self._evaluate(argument, use) for argument in call.arguments]
        if name == "*" and values == [0.0, 0.0]:
            del self.draws.relative_to_zero[noted:]  # a switch is off, so it would not count anyway
        if name == COMMA_MISSING:
            self.draws.without_comma += [use.site] * self.draws.enabled
            return values[0]
        if name in RANDOM_FUNCTIONS:
            _check_count(call, RANDOM_FUNCTIONS[name], use)
            if values[1] == 0.0 and self.draws.enabled:
                self._note_switch(call.arguments[1], self.draws.variate(name, use.site), use)
            return self.draws.draw(name, values, use.site)
        name = self.draws.operation(name)
        if name not in OPERATIONS:
            raise InputError(f"cannot evaluate the function {name}() here", use.site.place)
        _check_count(call, 1 if name in UNARY else 2 if name in BINARY else 3, use)
        if name == "*" and count == 2 and 0.0 in values:
            zero = values.index(0.0)
            if isinstance(cancelled := values[1 - zero], Node):
                self._note_switch(call.arguments[zero], cancelled, use)
        return self.draws.graph.apply(name, *values)

    def _note_switch(self, zero: Expression, cancelled: Node, use: _Use) -> None:
        """Record the parameters, set to a plain 0, that make the expression `zero` vanish."""
        if isinstance(zero, Call):
            for argument in zero.arguments if zero.function in ("*", "/") else ():
                self._note_switch(argument, cancelled, use)
        elif isinstance(zero, str):
            found = self.find(zero, use.assigning)
            if found and literal(found[1].text.strip("{}'")) == 0:
                self.draws.switched_off.setdefault(zero, []).append(cancelled)

    def _parse(self, text: str, place: Place) -> Expression:
        if "?" in text and has_pspice_functions(self.draws.behaviour):
            text = _AFTER_A_QUESTION_MARK.sub("?sy_pwr(", text)
        with placed_at(place):
            return parse(text, atto=self.draws.quirks.reads_atto)


def _once(known: dict[Parameter, bool], parameter: Parameter, test: Callable[[str], bool]) -> bool:
    """`test` of a parameter's text, remembered: many paths can lead to one parameter."""
    if parameter not in known:
        known[parameter] = False  # a cycle is reported when it is evaluated
        known[parameter] = test(parameter.text)
    return known[parameter]


def _check_count(call: Call, wanted: int, use: _Use) -> None:
    if len(call.arguments) != wanted:
        cause = f"{call.function}() takes {wanted} arguments, not {len(call.arguments)}"
        raise InputError(cause, use.site.place)
