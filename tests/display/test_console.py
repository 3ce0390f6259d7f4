import io

import pytest
from hypothesis import given, strategies as st
from rich.console import Console

from orchestrator.display.blocks import Grid, Line, print_blocks
from orchestrator.display.console import percent, probability, with_interval
from orchestrator.display.units import infer_units, units_of
from orchestrator.estimators.estimate import Estimate
from orchestrator.report.summary import resolved
from tests.dividers import DECK, divider


@given(st.floats(1e-13, 0.5))
def test_a_yield_shows_its_distance_from_all_to_two_digits(failure):
    assert 1 - float(percent(1 - failure)[:-1]) / 100 == pytest.approx(failure, rel=0.06)


@pytest.mark.parametrize(
    ("value", "text"),
    [(0, "0"), (7e-6, "7.0e-6"), (1.23e-10, "1.2e-10"), (0.042, "4.2%"), (1, "100%")],
)
def test_probabilities(value, text):
    assert probability(value) == text


def test_an_interval_keeps_to_one_notation():
    assert with_interval(Estimate(2e-3, 7e-4, 5e-3), probability) == "2.0e-3 (7.0e-4 to 5.0e-3)"


def test_a_value_has_the_digits_that_its_spread_calls_for():
    assert resolved(1.2000341, 2e-5, "V") == "1.200034 V"
    assert resolved(0.123456, 0.01, "V") == "123.5 mV"
    assert resolved(2e-16, 0.004, "V") == "0 V"


def test_names_are_neither_markup_nor_terminal_commands():
    console = Console(file=io.StringIO(), width=100)
    name = "v[/red][bold] :smile: \x1b[2J"
    print_blocks(console, [Line(name), Grid([name], [[name], [Line(name, "bad")]])])
    assert console.file.getvalue().count("v[/red][bold] :smile: \ufffd[2J") == 4


def test_units_only_where_the_definition_leaves_no_doubt(tmp_path):
    deck = DECK.replace(
        ".op",
        """bflag flag 0 v=v(out) > 0.5 ? 1 : 0
.tran 20p 4n
.meas tran early when v(out)=0.2
.meas tran late when v(out)=0.8
.meas tran rise param='late - early'
.meas tran slope param='0.6 / rise'
.meas tran peak min i(vin) from=0 to=3n
.meas tran charge integ i(vin) from=0 to=3n
.meas tran high find v(flag) at=3n""",
    )
    quiet = {"specs": {}, "method": {"samples": 2}}
    found = units_of(divider(tmp_path / "tran", circuit={"text": deck}, metrics={}, **quiet))
    assert {name: unit for name, unit in found.items() if unit} == {
        "early": "s",
        "late": "s",
        "rise": "s",
        "peak": "A",
    }
    metrics = {"Drop": "abs(v(in) - v(out))", "mid": "(v(in) + v(out)) / 2", "p": "v(in) * i(vin)"}
    found = units_of(divider(tmp_path / "op", metrics=metrics, **quiet))
    assert found == {"Drop": "V", "mid": "V", "p": ""}
    assert infer_units("ac lin 1 1k 1k\nlet gain = abs(v(out))") == {"gain": ""}


@pytest.mark.parametrize(
    ("commands", "unit"),
    [
        ("op\nlet x = v(out) - v(in)\nac dec 10 1 1g", "V"),
        ("ac dec 10 1 1g\ntran 1n 1u\nmeas tran x max i(vdd)", "A"),
        ("op\nac dec 10 1 1g\nmeas ac x when vdb(out)=-3", "Hz"),
        ("op\nac dec 10 1 1g\nmeas ac x max v(out)", ""),
        ("ac lin 1 1k 1k\nop\nsetplot ac1\nlet x = v(out)", ""),
        ("ac lin 1 1k 1k\nset small = $curplot\nop\nlet x = {$small}.v(out)", ""),
        ("dc vin 0 1 0.1\nmeas dc x when v(out)=0.5", ""),
    ],
)
def test_a_unit_follows_the_analysis_that_the_metric_is_taken_in(commands, unit):
    assert infer_units(commands)["x"] == unit
