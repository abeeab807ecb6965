import pytest

import hemsim
from hemsim.inputs.documents.sources import Source
from hemsim.inputs.tables.headers import Heading
from hemsim.inputs.tables.sheet import Sheet

ROWS = "0,300,95\n12,8000,120\n"
NAMES = ("time", "pressurealtitude", "tas")


def sheet(text):
    source = Source("s.csv", ".", "s.csv", text.encode())
    return Sheet(source, lambda headings: sum(each.name in NAMES for each in headings))


@pytest.mark.parametrize(
    "header",
    [
        '"Time\n(min)","Pressure\r\naltitude\n(ft)","TAS\n(kt)"\r\n',
        "Time (min, input), Pressure altitude (input, ft), TAS (kt, output)\n",
        "Time (min),Pressure Altitude (ft),TAS (kt)\nLcl Time,AltP,Spd\n",
        "Elapsed (min),AltP (ft),Spd (kt)\nTime,Pressure altitude,TAS\n",
        '#info, version="1"\n#min, ft msl, kt\n  Time, Pressure altitude, TAS\n',
        "[min],[ft],[kt]\nTime,Pressure altitude,TAS\n",
        "Time,Pressure altitude,TAS\nT,AltP,Spd\n(min),(ft Baro),(kt)\n",
        ",Pressure,TAS\nTime [min],altitude [ft],[kt]\n",
        'A "title\nLog,Aircraft,Pilot\nTime [min],Pressure altitude [ft],TAS [kt]\n',
        '"An open quote\n"Time [min]","Pressure altitude [ft]","TAS [kt]"\n',
    ],
)
@pytest.mark.parametrize("delimiter", ",;\t")
def test_every_way_of_heading_columns_gives_the_same_sheet(header, delimiter):
    found = sheet((header + ROWS).replace(",", delimiter))
    assert [each[1:] for each in found.headings] == [*zip(NAMES, ("min", "ft", "kt"), strict=True)]
    found.read(range(3))
    assert [found.numbers(column).tolist() for column in range(3)] == [
        [0, 12],
        [300, 8000],
        [95, 120],
    ]
    assert found.lines[0] == header.count("\n") + 1


def test_values_may_stand_under_blank_headings_but_not_beyond_them():
    found = sheet("time,tas,,\n0,95,Q:1,R:2\n")
    found.read([1])
    assert found.numbers(1).tolist() == [95] and found.has_unnamed_values
    with pytest.raises(hemsim.InputError, match=r"s\.csv:2: this row has 5 cells"):
        sheet("time,tas,,\n0,95,5,,\n").read([1])


@pytest.mark.parametrize(
    "first", ["'0,'95", "~0,~95", "#REF!,#REF!", "FL100,FL200", "-5,-1", "1 h,1 kt"]
)
def test_a_first_row_of_values_is_never_taken_for_a_heading(first):
    found = sheet(f"time,tas\n{first}\n1,2\n")
    found.read([0])
    assert list(found.lines) == [2, 3]


def test_a_header_of_two_rows_may_be_repeated():
    found = sheet(("Time (min, input),Pressure altitude,TAS\nT,AltP,Spd\n" + ROWS) * 2)
    found.read([0])
    assert found.numbers(0).tolist() == [0, 12, 0, 12]


@pytest.mark.parametrize("title", ["# remark\n", "\n", "time,of day\n", "setting,4,5\n"])
@pytest.mark.parametrize("count", [191, 199, 700])
def test_a_header_is_found_under_a_long_preamble(title, count):
    found = sheet(title * count + "time,pressure altitude,tas\nmin,ft,kt\n" + ROWS)
    assert (found.header_line, found.headings[2].unit) == (count + 1, "kt")


def test_a_header_beyond_any_usual_preamble_names_the_limit():
    with pytest.raises(hemsim.InputError, match="within the first 5000 lines"):
        sheet("\n" * 5000 + "time,pressure altitude,tas\n" + ROWS)
    assert "5000" not in str(sheet("time,pressure altitude,tas\n" + ROWS * 3000).error("other"))


@pytest.mark.parametrize(
    "header",
    [
        "  Time (min)   Pressure altitude (ft)   TAS (kt)",
        "Time [min] Pressure altitude [ft] TAS [kt]",
        "# time_min pressure_altitude_ft tas_kt",
        '"Time (min)" "Pressure altitude (ft)" "TAS (kt)"',
        "A title of five words\nTime Pressure_altitude TAS\n(min) (ft) (kt)\n---- ---- ----",
    ],
)
def test_spaces_separate_cells(header):
    found = sheet(header + "\n  0   300 95 \n 12\t8000  120\n")
    assert [each[1:] for each in found.headings] == [*zip(NAMES, ("min", "ft", "kt"), strict=True)]
    found.read(range(3))
    assert found.numbers(1).tolist() == [300, 8000] and found.numbers(2).tolist() == [95, 120]


def test_a_gap_in_a_row_divided_by_spaces_is_refused():
    with pytest.raises(hemsim.InputError, match=r"s\.csv:3: this row has 2 values under 3"):
        sheet("time pressure_altitude tas\n0 300 95\n6     100\n12 8000 120\n").read([0])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("padding", [1, 2, 301, 200_000])
def test_nul_padding_is_dropped(encoding, padding):
    data = "time,tas\n0\0\0,95\n\0\0\n12,120".encode(encoding)
    assert Source("s", ".", "s", data + bytes(padding)).open().read() == "time,tas\n0,95\n\n12,120"


@pytest.mark.parametrize(
    ("text", "name", "unit"),
    [
        ("Throttle (input)", "throttle", ""),
        ("efficiency (unitless, output)", "efficiency", ""),
        ("altitude_ft (input)", "altitude", "ft"),
        ("SFC (lb/(hp h))", "sfc", "lb/(hp h)"),
        ("Power (corrected) [kW]", "powercorrected", "kW"),
        ("Power [kW] (measured)", "powermeasured", "kW"),
        ("Height (ft AGL)", "height", "ft AGL"),
    ],
)
def test_the_unit_is_found_among_other_words_in_brackets(text, name, unit):
    assert Heading.of(text)[1:] == (name, unit)
