import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from oracles.decks import plain
from orchestrator.errors import InputError, Place
from orchestrator.netlist.expression import literal, parse
from orchestrator.netlist.hierarchy import definitions
from orchestrator.netlist.reader import parse_deck
from orchestrator.variation.draws import Draws, Site
from orchestrator.variation.formula import Graph
from orchestrator.variation.scope import Scope

pytestmark = pytest.mark.ngspice

DECLARATIONS = ".param a=1.5 b=-0.75\n.param c={a*2+b}\n.func f(x,y) {x-2*y}\n"
ATOMS = st.sampled_from(["a", "b", "c", "2", "0.5", "3e-1", "250m", "1.5k", "0", "7", "2uf"])
OPERATORS = ["+", "-", "*", "/", "^", "**", "<", ">", "<=", ">=", "==", "!=", "&&", "||"]
UNARY = ["sqrt", "exp", "ln", "log", "log10", "abs", "sin", "atan", "tanh", "int", "nint", "sgn"]


def grown(inner):
    chain = st.lists(st.tuples(st.sampled_from(OPERATORS), inner), min_size=1, max_size=3)
    binary = st.sampled_from(["min", "max", "pow", "pwr", "f"])
    return st.one_of(
        st.builds(lambda x, rest: f"({x}{''.join(o + y for o, y in rest)})", inner, chain),
        st.builds("(-{})".format, inner),
        st.builds("(-{}^2)".format, inner),
        st.builds("({}?{}:{})".format, inner, inner, inner),
        st.builds("{}({})".format, st.sampled_from([*UNARY, "floor", "ceil"]), inner),
        st.builds("{}({},{})".format, binary, inner, inner),
    )


def ours(text, tmp_path, behaviour=""):
    deck = parse_deck(f"title\n{DECLARATIONS}", "deck", tmp_path)
    scope = Scope(Draws(Graph(), True, frozenset(), behaviour), definitions(deck.cards))
    return scope.value(text, Site("", "", Place("deck")))


def is_defined(tree, tmp_path, behaviour):
    """Whether each step is a moderate number: C and numpy treat the others differently."""
    scope = Scope(
        Draws(Graph(), True, frozenset(), behaviour),
        definitions(parse_deck(f"title\n{DECLARATIONS}", "deck", tmp_path).cards),
    )
    steps = []
    apply = scope.draws.graph.apply
    scope.draws.graph.apply = lambda *given: steps.append(apply(*given)) or steps[-1]
    scope.value(tree, Site("", "", Place("deck")))
    return all(step == 0 or 1e-12 < abs(step) < 1e12 for step in steps)


@pytest.mark.parametrize("behaviour", ["", "hsa"])
@settings(max_examples=8)
@given(st.lists(st.recursive(ATOMS, grown, max_leaves=8), min_size=40, max_size=40))
def test_expressions_against_ngspice(tmp_path, behaviour, texts):
    texts = ["a", *(text for text in texts if is_defined(text, tmp_path, behaviour))]
    cards = DECLARATIONS + "".join(f"v{n} n{n} 0 {{{text}}}\n" for n, text in enumerate(texts))
    theirs = plain(
        cards,
        *(f"@v{n}[dc]" for n in range(len(texts))),
        settings=f"set ngbehavior={behaviour}" if behaviour else "",
    )
    for text, value in zip(texts, theirs, strict=True):
        assert ours(text, tmp_path, behaviour) == pytest.approx(value, rel=1e-9), text


@pytest.mark.parametrize("text", ["-2^2", "2*-3^2", "2^3^2", "7%4", "1-2-3", "8/4/2", "!0+1"])
def test_precedence_against_ngspice(tmp_path, text):
    assert [ours(text, tmp_path)] == pytest.approx(plain(f"v1 a 0 {{{text}}}", "v(a)"))


def test_plain_numbers_against_ngspice():
    texts = ["1meg", "1m", "1mil", "2.5e-3k", "10uf", "4k7", "-.5", "3volts", "1f"]
    cards = "".join(f"v{n} n{n} 0 {text}\n" for n, text in enumerate(texts))
    theirs = plain(cards, *(f"v(n{n})" for n in range(len(texts))))
    np.testing.assert_allclose([literal(text) for text in texts], theirs, rtol=1e-12)


@given(st.text("ab12.e+-*/^(),?:{}'<>=!& _", max_size=14))
def test_any_text_parses_or_is_refused(text):
    try:
        assert parse(text) == parse(f"({text})")
    except InputError as error:
        assert "cannot read the expression" in str(error)


@pytest.mark.parametrize("text", ["__import__('os').system('true')", "(" * 500 + "1" + ")" * 500])
def test_python_and_endless_nesting_are_not_expressions(text):
    with pytest.raises(InputError):
        parse(text)
