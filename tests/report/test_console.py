import io

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from orchestrator.report.blocks import Grid, Line, print_blocks
from orchestrator.report.console import percent, probability
from orchestrator.report.findings import resolved
from orchestrator.report.units import infer_units


@given(st.floats(1e-13, 0.5))
def test_a_yield_shows_its_distance_from_all_to_two_digits(failure):
    assert 1 - float(percent(1 - failure)[:-1]) / 100 == pytest.approx(failure, rel=0.06)


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (7e-6, "7.0e-6"), (1.23e-10, "1.2e-10"), (0.042, "4.2%"), (1, "100%")],
)
def test_probabilities(value, text):
    assert probability(value) == text


def test_a_value_has_the_digits_that_its_spread_calls_for():
    assert resolved(1.2000341, 2e-5, "V") == "1.200034 V"
    assert resolved(0.123456, 0.01, "V") == "123.5 mV"
    assert resolved(2e-16, 0.004, "V") == "0 V"


def test_names_are_neither_markup_nor_terminal_commands():
    console = Console(file=io.StringIO(), width=100)
    name = "v[/red][bold] :smile: \x1b[2J"
    print_blocks(console, [Line(name), Grid([name], [[name], [Line(name, "bad")]])])
    assert console.file.getvalue().count("v[/red][bold] :smile: \ufffd[2J") == 4


def test_units_only_where_the_definition_leaves_no_doubt():
    deck = """
.meas tran Delay trig v(a) val=0.5 rise=1 targ v(b) val=0.5 rise=1
.meas tran peak max i(vdd)
.meas tran charge integ i(vdd)
.meas dc trip when v(out)=0.5
"""
    metrics = {"offset": "abs(v(p) - v(n))", "power": "v(vdd) * i(vdd)", "ratio": "v(a) / v(b)"}
    found = infer_units(deck, metrics, ())
    assert {name: unit for name, unit in found.items() if unit} == {
        "delay": "s",
        "peak": "A",
        "offset": "V",
    }
    assert infer_units("", {"gain": "v(out)"}, ("ac lin 1 1k 1k",)) == {"gain": ""}
