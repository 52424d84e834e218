import pytest
from hypothesis import given
from hypothesis import strategies as st

from stillplane_control.errors import InputError
from stillplane_control.schema import build, keys
from stillplane_twin.settings import TwinSettings

VALUES = st.recursive(
    st.one_of(st.booleans(), st.integers(), st.floats(), st.text(max_size=4)),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)


def test_all_faults_are_named_at_once():
    table = {
        "motion": {"frequncy_hz": 1, "span_um": -1},
        "dead_time_ms": 3,
        "scanner": {"width_px": 64.5},
    }
    with pytest.raises(InputError) as raised:
        build(TwinSettings, table, "my.toml")
    assert str(raised.value).splitlines() == [
        "my.toml: motion.frequncy_hz is not a key; did you mean motion.frequency_hz?",
        "  motion.span_um is -1, but must be a number from 0 to 5000 µm.",
        "  dead_time_ms is not a key; did you mean focus.dead_time_ms?",
        "  scanner.width_px is 64.5, but must be a whole number from 32 to 2048 pixels.",
    ]


@pytest.mark.parametrize("value", [float("nan"), float("inf"), True, "1", [1]])
def test_only_a_finite_number_is_a_number(value):
    with pytest.raises(InputError, match=r"motion\.span_um"):
        build(TwinSettings, {"motion": {"span_um": value}}, "test")


@given(st.sampled_from([key.name for key in keys(TwinSettings)]), VALUES)
def test_any_value_is_taken_or_refused_by_name(name, value):
    table, key = name.split(".")
    try:
        built = build(TwinSettings, {table: {key: value}}, "test")
    except InputError as error:
        assert name in str(error)
    else:
        assert getattr(getattr(built, table), key) is not None
