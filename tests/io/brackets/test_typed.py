import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_hdrdenoise import InputError
from napari_hdrdenoise.io.brackets.typed import format_seconds, parse_exposure, parse_exposures


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("1/250", 0.004),
        (" 1 / 250 s", 0.004),
        ("4ms", 0.004),
        ("4\u00a0MS", 0.004),
        ("250µs", 0.00025),
        ("0,5", 0.5),
        ("0,125", 0.125),
        ("1,5", 1.5),
        ("1e-3", 0.001),
        ('2"', 2),
        ("½", 0.5),
        ("2 min", 120),
        ("-2ev", 0.25),
        ("\u22122 EV", 0.25),
        ("+1/2ev", 2**0.5),
        ("0ev", 1),
    ],
)
def test_one_exposure(text, seconds):
    assert parse_exposure(text) == pytest.approx(seconds)


@pytest.mark.parametrize(
    "text", ["", "0", "-2", "1/0", "nan", "1e999", "9999ev", "1,000", "1/1,000", "1½", "4 m"]
)
def test_what_is_no_exposure_or_ambiguous_is_refused(text):
    with pytest.raises(InputError):
        parse_exposure(text)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("1/250,1/30,0.25", [1 / 250, 1 / 30, 0.25]),
        ("1,4", [1, 4]),
        ("1,100,400", [1, 100, 400]),
        ("[1, 4, 16]", [1, 4, 16]),
        ("0,5", [0.5]),
        ("0,5;1;2,5", [0.5, 1, 2.5]),
        ("0,5, 1,5", [0.5, 1.5]),
        ("4 ms 16 ms\n1 s", [0.004, 0.016, 1]),
        ("-2ev,0ev,+2ev", [0.25, 1, 4]),
    ],
)
def test_several_exposures(text, seconds):
    assert parse_exposures(text) == pytest.approx(seconds)


@pytest.mark.parametrize("text", ["", "0,5,1,2", "1,,2", "1/250,2ev", "-2,0,2"])
def test_unclear_lists_are_refused(text):
    with pytest.raises(InputError):
        parse_exposures(text)


@settings(max_examples=300)
@given(st.text() | st.text('0123456789,./;-+ evms"'))
def test_any_text_gives_exposures_or_our_error(text):
    try:
        values = parse_exposures(text)
    except InputError:
        return
    assert values
    assert all(0 < value < math.inf for value in values)


@given(st.floats(1e-9, 1e9))
def test_formatted_seconds_read_back(seconds):
    assert parse_exposure(format_seconds(seconds)) == pytest.approx(seconds, rel=6e-4)


def test_seconds_look_as_on_a_camera():
    assert [format_seconds(s) for s in (0.004, 1 / 30, 0.3, 0.007, 3900)] == [
        "1/250",
        "1/30",
        "0.3",
        "0.007",
        "3900",
    ]
