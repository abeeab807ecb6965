from xml.etree import ElementTree

import pytest

import hemsim
from hemsim.studies.sweeps.cases import cases_axis
from tests.parts import source
from tests.support import MASS, ROOT

SHEETS = ROOT / "tests" / "data" / "sheets"
MISSION = SHEETS / "mission.yaml"


def axis(text):
    return cases_axis(source(text))


@pytest.mark.parametrize(
    ("name", "cases"),
    [
        ("wrapped-heading", [("a", "200 kg"), ("b", "300 kg")]),
        ("flight-no", [("BA1", "100 kg"), ("BA2", "200 kg")]),
        ("total", [("a", "100 kg"), ("b", "200 kg"), ("c", "300 kg")]),
    ],
)
def test_the_cases_flown_are_those_that_were_meant(name, cases):
    rows = hemsim.sweep(MISSION, cases=SHEETS / f"cases-{name}.csv", jobs=1)
    assert [(*row.values.values(), row.status) for row in rows] == [(*each, "ok") for each in cases]


def test_cases_that_set_nothing_are_refused():
    with pytest.raises(hemsim.InputError, match=f"keys.csv:1: no column is a key.* {MASS}"):
        hemsim.sweep(MISSION, cases=SHEETS / "cases-no-keys.csv")
    with pytest.raises(hemsim.InputError, match="no column is a key"):
        axis("Flight,Aircraft\nBA1,G-ABCD\n")
    with pytest.raises(hemsim.InputError, match="first 5000 lines"):
        axis("a remark\n" * 5000 + f"{MASS}\n1 kg\n")


def test_a_label_reaches_the_terminal_the_table_and_the_plot_as_text(run, here):
    cases = SHEETS / "cases-escape.csv"
    done = run(
        "sweep", MISSION, "--cases", cases, "--out", "out", "-j", "1", "--plot-format", "svg"
    )
    assert "case=red," in done.output
    assert ",red," in (here / "out" / "sweep.csv").read_text()
    assert ElementTree.parse(here / "out" / "sweep.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize("label", ["\x1b]0;title\x07ab", "a\x08b", "\u202eab", "a\x9b2Jb", "a\0b"])
def test_no_control_character_is_left_in_a_cell_or_a_heading(label):
    found = axis(f"x{label},{MASS},name\n{label},1 kg,{label}\n")
    assert (found.keys[0], found.rows) == ("xab", [("ab", "1 kg", "ab")])


@pytest.mark.parametrize(
    "label", ["Flight no.", "Flight", "Aircraft type", "Aircraft", "S.No", "Ref. no", "Battery"]
)
def test_a_heading_that_only_resembles_a_key_is_a_label(label):
    found = axis(f"{label},{MASS} [kg]\nBA1,100\n")
    assert found.labels == found.keys[:1] and found.rows == [("BA1", "100 kg")]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("powertrian.count", "2"),
        ("flight_rang", "100 km"),
        ("flight.rnage [km]", "100"),
        ("payload [kg]", "100"),
        ("topology", "series"),
        ("battery.mass", "1 kg"),
    ],
)
def test_a_misspelt_key_is_never_a_label(heading, cell):
    for text in (f"{heading},{MASS}\n{cell},1 kg\n", f"{heading}\n{cell}\n"):
        with pytest.raises(hemsim.InputError, match=r"t\.csv:1: .*unknown key"):
            axis(text)


@pytest.mark.parametrize(
    "header",
    [
        'case,"powertrain.battery.\nmass (kg)"',
        f"case,{MASS} (kg, input)",
        f"case,{MASS} [kg],,",
        f",kg\ncase,{MASS}",
        f"case,{MASS}\nName,kg",
        f"Title,Battery mass (kg)\ncase,{MASS}",
        f"case,{MASS}\nTitle,Battery mass (kg)",
        "Study,powertrain.battery\ncase,mass [kg]",
    ],
)
def test_any_header_gives_the_same_cases(header):
    found = axis(f"{header}\na,100\nb,200\n")
    assert (found.keys[1], found.rows) == (MASS, [("a", "100 kg"), ("b", "200 kg")])


@pytest.mark.parametrize(
    ("rows", "flown", "said"),
    [
        ("a,100 b,200 TOTAL:,300", "ab", "t.csv:4: left out"),
        ("a,100 b,200 Total,300 **Total**,600", "ab", "t.csv:5: left out"),
        ("a,100 b,200 ,300", "ab", "t.csv:4: left out"),
        ("a,100 b,200 Summe,300 Average,150", "ab", "t.csv:5: left out"),
        ("a,1 b,2 Subtotal,3 c,4 d,5 Subtotal,9 Total,12", "abcd", "t.csv:8: left out"),
        ("a,100 b,200 Total,350", "abTotal", "not the sum"),
        ("a,1 b,2 c,4 d,7", "abcd", "remove it if it is a total"),
        ("a,100 b,200 c,300", "abc", ""),
        ("a,100 b,300 mean,200", "abmean", ""),
    ],
)
def test_only_a_total_is_left_out(caplog, rows, flown, said):
    found = axis("\n".join([f"case,{MASS}[kg]", *rows.split(), ""]))
    assert "".join(row[0] for row in found.rows) == flown
    assert said in caplog.text and bool(said) == bool(caplog.text)


def test_a_label_that_looks_like_a_setting_is_pointed_out(caplog):
    axis("Battery mass [kg],powertrain.count,\n100,2,7\n")
    assert f"did you mean {MASS}?" in caplog.text and "no heading" in caplog.text


@pytest.mark.parametrize(
    ("label", "cell"),
    [
        ("reference", "Smith: doi.org/10/12"),
        ("Reference aircraft", "ATR"),
        ("speed", "250"),
        ("rating [kW]", "5"),
        ("objective", "fuel"),
        ("accounting", ""),
    ],
)
def test_the_name_of_a_newer_key_may_still_head_a_label(label, cell):
    found = axis(f"{label},{MASS}\n{cell},1 kg\n")
    assert found.labels == found.keys[:1] and found.rows == [(cell, "1 kg")]


@pytest.mark.parametrize(
    ("key", "cell"), [("reference", "a.yaml"), ("reference.powertrain.count", "2")]
)
def test_the_reference_can_be_the_only_key(key, cell):
    assert axis(f"case,{key}\na,{cell}\n").labels == ("case",)


@pytest.mark.parametrize("first", ["a,-5", "t,1 K", "a,-", "a,", ",-1"])
def test_a_first_case_is_never_taken_for_a_row_of_units(first):
    assert len(axis(f"case,atmosphere.isa_offset [K]\n{first}\nb,5\n").rows) == 2
