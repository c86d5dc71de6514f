import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from roost_cli.durations import parse_duration

UNITS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("0.5", 0.5), ("90s", 90), ("1.5h", 5400), ("1h30m", 5400), (" 1D 2H\n", 93_600)],
)
def test_a_duration_is_read_as_seconds(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (" ", "it is empty"),
        ("-5m", "it is negative"),
        ("nan", "expected a number at 'nan'"),
        ("1h30", "30 has no unit"),
        ("5ms", "the unit 'ms' is not"),
        ("30m1h", "the largest first"),
        ("1h1h", "must come once"),
        ("9" * 400, "it is too large"),
    ],
)
def test_a_bad_duration_is_refused_with_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_duration(text)


@given(st.dictionaries(st.sampled_from(list(UNITS)), st.integers(0, 10**6), min_size=1))
def test_the_parts_of_a_duration_add_up(counts):
    text = "".join(f"{counts[unit]}{unit}" for unit in UNITS if unit in counts)
    assert parse_duration(text) == sum(count * UNITS[unit] for unit, count in counts.items())


@given(st.text() | st.text("0123456789.dhms- "))
def test_any_text_gives_finite_seconds_or_an_error_that_quotes_it(text):
    try:
        seconds = parse_duration(text)
    except ValueError as error:
        message = str(error)
    else:
        assert 0 <= seconds < math.inf
        return
    assert message.startswith(f"{text!r} is not a duration: ")
