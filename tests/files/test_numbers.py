import pytest
from hypothesis import given, strategies as st

from orchestrator.errors import InputError
from orchestrator.files.numbers import SUFFIXES, engineering, parse_number

SANE = st.floats(-1e14, 1e14).filter(lambda x: x == 0 or abs(x) > 1e-14)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[("1e-9", 1e-9), ("10m", 0.01), ("1.5meg", 1.5e6), ("1.5MEG", 1.5e6), ("010", 10)],
        *[("2µ", 2e-6), ("2μA", 2e-6), ("10mV", 0.01), ("10 mV", 0.01), ("−3", -3), (".5k", 500)],
        *[("10fF", 1e-14), ("2GHz", 2e9), ("4.7kΩ", 4700), ("1.2V", 1.2), ("27°C", 27)],
    ],
)
def test_spellings(text, value):
    assert parse_number(text) == value


@pytest.mark.parametrize("text", [" ", "m", "4k7", "1,5", "nan", "1e999", "10xyz", "1M", "5MHz"])
def test_what_is_ambiguous_or_no_number_is_refused(text):
    with pytest.raises(InputError, match=text):
        parse_number(text)


@given(SANE, st.sampled_from(list(SUFFIXES)))
def test_a_suffix_is_its_power_of_ten(value, suffix):
    assert parse_number(f"{value!r}{suffix}") == pytest.approx(value * 10.0 ** SUFFIXES[suffix])


@given(SANE)
def test_engineering_notation_reads_back(value):
    assert parse_number(engineering(value).replace("M", "meg")) == pytest.approx(value, rel=1e-3)


@given(st.text(max_size=12))
def test_any_text_is_a_finite_number_or_a_clear_error(text):
    try:
        assert abs(parse_number(text)) < float("inf")
    except InputError as error:
        assert text in str(error)


def test_rounding_carries_into_the_next_prefix():
    assert engineering(0.99996e-3, "V") == "1 mV"
