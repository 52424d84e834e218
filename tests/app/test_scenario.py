import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.small import command, succeed
from stillplane import InputError, load_scenario
from stillplane._assignments import parse_axes, parse_overrides
from stillplane._expect import Bounds
from stillplane._scenario import bundled_scenarios


@pytest.mark.parametrize("name", bundled_scenarios())
def test_a_commented_copy_is_the_same_scenario(name, tmp_path):
    copy = tmp_path / f"{name}.toml"
    succeed("scenarios", name, "--copy-to", copy)
    assert load_scenario(copy) == load_scenario(name)
    assert load_scenario(name).expect.bounds()
    assert name in succeed("scenarios").out


def test_a_copy_never_replaces_a_file(tmp_path):
    mine = tmp_path / "mine.toml"
    mine.write_text("seed = 5")
    assert command("scenarios", "phantom", "--copy-to", mine).status == 2
    assert mine.read_text() == "seed = 5"


def test_any_text_survives_a_copy(tmp_path):
    original, copy = tmp_path / "a.toml", tmp_path / "b.toml"
    original.write_text('description = "\\"µ\\"\\n[x] # \\u007f"', encoding="utf-8")
    succeed("scenarios", original, "--copy-to", copy)
    assert load_scenario(copy).description == '"µ"\n[x] # \x7f'
    assert load_scenario(copy).name == "b"


def test_every_fault_is_listed_at_once():
    faults = {"motion.frequncy_hz": 1, "duration_s": 1e9, "expect.residual_um": {"max": 1}}
    with pytest.raises(InputError) as error:
        load_scenario("phantom", faults)
    for words in ("motion.frequency_hz?", "to 14400 s", "expect.residual_rms_um.max?"):
        assert words in str(error.value)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"expect.valid_fps": {}}, "min or a max"),
        ({"expect.valid_fps": {"min": 2, "max": 1}}, "swap"),
        ({"expect.valid_fps": {"max": math.nan}}, "must be a number"),
        ({"expect.valid_fps": 29}, "must be a table"),
        ({"seed.inner": 1}, "seed is"),
        ({"method": "best"}, "'track'"),
    ],
)
def test_nonsense_is_refused(overrides, words):
    with pytest.raises(InputError, match=words):
        load_scenario("phantom", overrides)


@pytest.mark.parametrize("value", [None, math.nan, math.inf])
def test_a_figure_that_was_not_measured_never_passes(value):
    assert not Bounds(min=0).admits(value)


@pytest.mark.parametrize(("text", "words"), [("format = 2\nnovelty = 1", "upgrade"), ("", "empty")])
def test_a_newer_or_an_empty_file_is_refused(text, words, tmp_path):
    (tmp_path / "new.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        load_scenario(tmp_path / "new.toml")


def test_a_misspelt_name_gets_the_nearest():
    with pytest.raises(InputError, match="did you mean phantom"):
        load_scenario("fantom")


def test_paths_are_relative_to_where_they_are_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file = tmp_path / "lab" / "mine.toml"
    file.parent.mkdir()
    file.write_text("motion.trace = 'data\\rat.csv'", encoding="utf-16")
    assert load_scenario("lab/mine.toml").motion.trace == tmp_path / "lab/data/rat.csv"
    assert load_scenario(file, {"motion.trace": Path("b.csv")}).motion.trace == tmp_path / "b.csv"


@pytest.mark.parametrize(
    ("assignment", "value"),
    [
        ("motion.speed=2.8", 2.8),
        ("motion.speed = .5", 0.5),
        ("motion.kind=breath", "breath"),
        ('motion.kind="breath"', "breath"),
        ("track.stepping=True", True),
        ("specimen.voxel_um=[5, 2, 2]", [5, 2, 2]),
        ("name=2024", "2024"),
        ("motion.trace=a=b, c.csv", "a=b, c.csv"),
        (r'motion.trace="C:\new\t.csv"', r"C:\new\t.csv"),
        ("seed=1\nother=2", "1\nother=2"),
    ],
)
def test_set_takes_toml_words_and_paths(assignment, value):
    assert list(parse_overrides([assignment]).values()) == [value]


def test_vary_splits_outside_brackets_and_quotes():
    axes = parse_axes(["paper.ring=[0.8,1.1],[0.5, 2]", "name='a,b', it's", "method=gate,none"])
    assert list(axes.values()) == [[[0.8, 1.1], [0.5, 2]], ["a,b", "it's"], ["gate", "none"]]


@pytest.mark.parametrize("texts", [["seed"], ["a="], ["a=1,1.0"], ["a=1", "a=2"]])
def test_a_bad_axis_is_refused(texts):
    with pytest.raises(InputError, match="--vary"):
        parse_axes(texts)


@given(st.sampled_from(["duration_s", "paper.ring", "expect", "motion.trace", "a.b"]), st.text())
def test_any_assignment_loads_or_is_refused_plainly(key, text):
    try:
        scenario = load_scenario("phantom", parse_overrides([f"{key}={text}"]))
    except InputError as error:
        assert key.split(".")[0] in str(error)
    else:
        assert scenario.name == "phantom"
