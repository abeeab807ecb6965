import base64
import json
import re
import shlex
from html.parser import HTMLParser

import pytest

import hemsim
from hemsim.inputs.documents.compose import key_path
from hemsim.inputs.sections.validation import entry_at
from hemsim.report.energy import energy_balance
from hemsim.report.page.layout import Listing, Page, Remarks, Section, Table, Verdict
from hemsim.report.precision import PAGE, TERMINAL
from hemsim.simulation.not_checked import CHECKS
from tests.support import (
    MASS,
    MISSIONS,
    OPERATIONS,
    PAPER,
    PLAIN,
    fuel,
    operation,
    without_timings,
)

STARTER = PLAIN / "starter.yaml"
HOSTILE = '<script>x</script><b a="{{7*7}}">&amp;$x$'
TABLES = [
    "Limits and margins",
    "The flight",
    "Powertrain",
    "Mass breakdown",
    "Segments",
    "Where the energy went",
]
ENDING = ["More plots", "Warnings", "To make this again", "Inputs"]
TWIN = OPERATIONS / "reserves.yaml"


class Read(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(source if isinstance(source, str) else source.read_text(encoding="utf-8"))
        self.text = " | ".join(text for _, text in self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if data.strip() and self.tags[-1] != "style":
            self.texts.append((self.tags[-1], data))

    def inside(self, tag):
        return [text for where, text in self.texts if where == tag]


def test_a_flights_page(run, here):
    names = [f"--set={key}='{HOSTILE}'" for key in ("name", "flight.segments.0.taxi.name")]
    done = run("simulate", STARTER, *names, "--out", "out", "--units", "aviation")
    page = Read(here / "out" / "report.html")
    ours, theirs = (hemsim.simulate(STARTER, name).fuel_kg for name in ("admm", "reference"))
    assert f"uses {100 * (1 - ours / theirs):.2f}% less fuel than the ref" in page.inside("p")[1]
    assert page.inside("h2")[-10:] == [*TABLES, *ENDING] and page.tags.index(
        "img"
    ) < page.tags.index("table")
    assert page.inside("h1") == [HOSTILE] and HOSTILE in page.inside("td")
    assert "script" not in page.tags and "fuel_capacity: 1900 kg" in page.inside("pre")[-1]
    pictures = [
        base64.b64decode(each.removeprefix("data:image/png;base64,")) for each in page.links
    ]
    assert sorted(pictures) == sorted(each.read_bytes() for each in here.glob("out/*.png"))
    assert all("150.0 NM" in each and "Distance (NM)" in each for each in (page.text, done.stdout))

    # Units change no data, and a page stays only while it is true.
    trace = (here / "out" / "trace.csv").read_bytes()
    again = ("simulate", STARTER, *names, "--out", "out", "--no-plots")
    assert "277.8 km" in run(*again).stdout and (here / "out" / "trace.csv").read_bytes() == trace
    assert (here / "out" / "report.html").exists()
    run(*again, "--set", f"{MASS}=400 kg")
    assert not (here / "out" / "report.html").exists()


def test_a_sweeps_page_and_a_page_of_the_users_own(run, here):
    (here / "cases.csv").write_text(f"case,{MASS}\n<i>light,400 kg\nheavy,1200 kg\n")
    command = ("sweep", STARTER, "--cases", "cases.csv", "-j1", "--out", "out", "--plot-format=svg")
    assert run(*command).exit_code == 0
    page = Read(path := here / "out" / "report.html")
    assert "The best run is admm with case <i>light." in page.text and "i" not in page.tags
    assert "infeasible: maximum take-off mass" in page.inside("td") and len(page.links) == 1
    assert "The best run: limits and margins" in page.inside("h2")
    path.write_text("mine")
    assert "is kept" in run(*command).stderr and path.read_text() == "mine"
    (here / "out" / "sweep.csv").unlink()
    run("sweep", STARTER, f"--vary={MASS}=1 t", "--out", "out", "--no-plots")
    assert path.exists() and not (here / "out" / "sweep.svg").exists()


def test_a_comparisons_page(run, here):
    assert run("compare", PAPER, "--strategies", "admm", "--out", "out").exit_code == 0
    page = Read(here / "out" / "report.html")
    saved = 100 * (1 - fuel(PAPER) / fuel(PAPER, strategy="cdcs"))
    assert f"admm can fly it, and uses {saved:.2f}% less fuel than cdcs." in page.text
    assert len(page.links) == 2 and "cdcs" in page.inside("th")
    run("compare", PAPER, "--strategies", "ecms", "--out", "out", "--no-plots")
    assert not [*here.rglob("*.html"), *here.rglob("*.png")]


def test_a_designs_page_in_aviation_units(run, here):
    command = ("size", STARTER, "--vary", "flight.range=185.2 km:1852 km", "--out", "out")
    goal = ("--maximize", "distance_km", "--require", "fuel_kg<=400 kg", "--units", "aviation")
    done = run(*command, *goal, "--plot-format", "svg")
    page, saved = Read(here / "out" / "report.html"), (here / "out" / "design.json").read_text()
    miles = json.loads(saved)["objective"]["value"] / 1.852
    assert f"The greatest distance found is {miles:.4g} NM." in page.text and "NM" not in saved
    assert all(
        "100 to 1000 NM" in each and "not proved" in each for each in (page.text, done.stdout)
    )
    assert page.inside("h2")[-10:] == [*TABLES, *ENDING] and len(page.links) == 5
    assert "Flight range (NM)" in (here / "out" / "design.svg").read_text(encoding="utf-8")
    run(*command, *goal, "--no-plots")
    assert not [*here.rglob("*.html"), *here.rglob("design.svg")]


def test_the_page_of_a_payload_range(here):
    found = hemsim.payload_range(PLAIN / "electric-trainer.yaml", points=2)
    page = Read(found.save("out", units="aviation") / "report.html")
    assert f"It flies {found.points[0].range_km / 1.852:.4g} NM with 170 kg" in page.text
    assert "Battery energy" in page.inside("td") and len(page.links) == 1
    assert "Range (km)" in found._repr_html_()
    assert found.to_dataframe()["range_km"].tolist() == [row.range_km for row in found.points]


def test_an_infeasible_flight_shows_no_totals():
    page = Read(hemsim.simulate(operation("too-little-for-reserves"))._repr_html_())
    assert "It cannot be flown" in page.text and "b" not in page.tags
    assert any(each.startswith("-") and each.endswith("MJ") for each in page.inside("td"))


def test_a_reference_is_never_the_best():
    poor = hemsim.load_mission(
        STARTER,
        {"powertrain.battery.specific_energy": "40 Wh/kg", "powertrain.turbine.rating": "700 kW"},
    )
    rows = hemsim.compare(poor, "reference,admm")
    assert rows[1].saving_percent < 0
    assert "admm can fly it, and uses" in rows._repr_html_() and "% more fuel" in rows._repr_html_()
    heavy = hemsim.load_mission(STARTER, {MASS: "2 t"})
    assert "Only the reference can" in hemsim.compare(heavy, "reference,admm")._repr_html_()


def test_a_flight_with_nothing_to_split_claims_no_saving():
    assert "admm can fly it.<" in hemsim.compare(operation("electric"))._repr_html_()


def test_statistics_are_printed_in_the_units_asked_for(run):
    vary = ("--vary=disturbance.seed=1,2", "--vary=flight.range=185.2 km", "--units=aviation")
    assert "100 NM" in run("sweep", STARTER, *vary, "--no-plots", "-j1").stdout


def test_long_tables_and_inputs_are_cut_and_say_so():
    assert "<b>" not in Page("", "", [Section("", [Table(["k"], [["<b>a.b_c"]])])]).fragment()
    blocks = [Table(["n"], [[str(each)] for each in range(36_000)]), Listing("x" * 10**7)]
    page = Page("a", "b", [Section("", blocks)]).file("").decode()
    assert len(page) < 60_000 and "of 36000 rows" in page and "cut short" in page


@pytest.mark.parametrize(
    "name",
    ["reserves", "reserves-series", "electric", "turboelectric", "conventional", "hover",
     "real-parts", "electric-taxi", "too-little-for-reserves"],
)  # fmt: skip
def test_energy_balances_with_no_negative_loss(name):
    result = hemsim.simulate(operation(name, {"disturbance.demand_noise": "2 %"}))
    sources, uses = energy_balance(result)
    assert sum(uses.values()) == pytest.approx(sum(sources.values()), rel=1e-9)
    assert min(uses.values()) > -1e-9 * sum(uses.values())


def test_energy_against_a_closed_form(here):
    (here / "power.csv").write_text("time [s],power [kW]\n0,90\n1000,90\n")
    train = {
        "topology": "electric",
        "count": 2,
        "accessory_power": "5 kW",
        "motor": {"rating": "99 kW", "efficiency": 0.9},
        "battery": {"capacity": "200 MJ", "soc_range": [0, 1]},
    }
    result = hemsim.simulate({"powertrain": train, "flight": {"power_profile": "power.csv"}})
    sources, uses = (
        {k: v for k, v in side.items() if abs(v) > 1e-9} for side in energy_balance(result)
    )
    assert sources == pytest.approx({"Batteries, net": 110})
    assert uses == pytest.approx({"Shaft work": 90, "Accessories": 10, "Motor loss": 10})


def test_windmilling_is_a_source():
    sources, uses = energy_balance(hemsim.simulate(MISSIONS / "paper-windmilling.yaml"))
    assert sources["Windmilling"] > 0 and sum(uses.values()) == pytest.approx(sum(sources.values()))


def test_the_page_says_what_was_not_checked_under_its_verdict(run, here):
    given = {"aircraft.max_landing_mass": "8 t", "powertrain.battery.health.capacity": "90 %"}
    result = hemsim.simulate(TWIN, overrides=given)
    left = "failures takeoff_mass zero_fuel_mass cell_voltage battery_temperature battery_wear"
    assert result.summary()["not_checked"] == [*left.split(), "worst_case", "field_length", "day"]
    page = Read(result.save("out", plots="svg") / "report.html")
    assert page.inside("h2")[0] == "Not checked" and len(page.inside("code")) == 9
    assert "aircraft.max_zero_fuel_mass" in page.inside("code")
    assert (
        "Not checked     failures, take-off mass, zero-fuel mass, landing"
        in run("check", TWIN).stdout
    )
    plain = hemsim.simulate(
        OPERATIONS / "conventional.yaml", overrides={"reserves": None}
    ).summary()
    assert plain["not_checked"][0] == "reserves" and not any(
        "batt" in e for e in plain["not_checked"]
    )


def test_every_key_that_is_offered_exists():
    # A take-off's key is named from its segment, whose place in the flight varies.
    keys = (re.sub(r"^takeoff", "flight.segments.0.takeoff", each.key) for each in CHECKS.values())
    assert all(entry_at(key_path(key)) for key in keys)


def test_scaling_is_missed_only_where_the_rating_varies():
    rating, scaling = "powertrain.turbine.rating", "powertrain.turbine.scaling"
    for vary, overrides, missed in (
        ({rating: "560 kW,600 kW"}, {}, True),
        ({rating: "560 kW,600 kW"}, {f"{scaling}.from": "560 kW"}, False),
        ({MASS: "500 kg,600 kg"}, {}, False),
    ):
        page = Read(hemsim.sweep(TWIN, vary, overrides=overrides, jobs=1)._repr_html_())
        assert (scaling in page.inside("code")) == missed


def test_figures_have_four_digits_and_a_battery_its_own_units(here):
    result = hemsim.simulate(TWIN)
    page = Read(result.save("out", plots="svg") / "report.html")
    shown = " ".join(text for tag, text in page.texts if tag != "pre")
    assert (
        max(len(each.replace(".", "").strip("0")) for each in re.findall(r"\d+\.\d+", shown)) == 4
    )
    # 550 kg at 320 Wh/kg, at 3 C, and twice that.
    cells = page.inside("td")
    assert all(
        each in cells for each in ("176 kWh (633.6 MJ)", "352 kWh (1267 MJ)", "528 kW", "3 C")
    )
    assert "Battery energy beyond the least needed" in cells
    assert f"this block ends at {result.final_soc:.1%} charge" in page.text


def test_a_column_has_the_places_that_suit_its_largest_number():
    assert TERMINAL.column([2115.392, -3.26, None], 2) == ["2115.39", "-3.26", "-"]
    assert PAGE.column([2115.392, -3.26, None], 2) == ["2115", "-3", "-"]
    assert PAGE.column([42123.4, 0.4, None], 1) == ["42120", "0", "-"]
    assert PAGE.column([0.000012, 0.000001], 6) == ["0.000012", "0.000001"]
    assert (TERMINAL.column([1e-9], 3), PAGE.column([1e-9], 3)) == (["0.000"], ["0.0"])


def test_the_page_rounds_a_number_once():
    # Rounding the terminal's text again would give 2116.
    assert (TERMINAL.fixed(2115.496, 2), PAGE.fixed(2115.496, 2)) == ("2115.50", "2115")
    assert (TERMINAL.amount(42123.4, "kg"), PAGE.amount(42123.4, "kg")) == ("42123 kg", "42120 kg")
    assert (TERMINAL.significant(8285.672, 6), PAGE.significant(8285.672, 6)) == ("8285.67", "8286")


def test_a_number_in_a_name_is_not_rounded():
    name = "taxi at 12345 ft"
    slow = {"flight.segments.0.taxi.name": name, "flight.segments.0.taxi.power": "9 MW"}
    page = Read(hemsim.simulate(STARTER, overrides=slow)._repr_html_())
    assert any(name in each for each in page.inside("p"))
    assert any(name in each for each in page.inside("td"))
    assert "12340" not in page.text


def test_the_command_on_a_page_makes_it_again(run, here, monkeypatch):
    def command(folder):
        page = Read(folder / "report.html")
        assert re.search(r"hemsim \d+\.\d+\S* \(build \w{8}\)", page.text)
        return shlex.split(page.inside("pre")[0], comments=True)[1:], page.inside("pre")[-1]

    typed = ["compare", str(PAPER), "--set", f"{MASS}=1 t", "--strategies", "admm", "--out", "a b"]
    run(*typed, "--plot-format=svg")
    assert command(here / "a b")[0] == [*typed, "--plot-format=svg"]
    vary = {MASS: "1:2 t:2", "simulation.step": ["60 s", "120 s"]}
    for name, study in {
        "trace.csv": hemsim.simulate(PAPER, "ecms", overrides={MASS: "1 t"}),
        "comparison.md": hemsim.compare(PAPER, "admm", "ecms"),
        "sweep.csv": hemsim.sweep(PAPER, vary, "cdcs", jobs=1),
        "payload-range.csv": hemsim.payload_range(PLAIN / "electric-trainer.yaml", points=2),
    }.items():
        monkeypatch.chdir(study.save(here / name, plots="svg"))
        words, inputs = command(here / name)
        (here / name / "mission.yaml").write_text(inputs, encoding="utf-8")
        assert run(*words, "--no-plots", "--out", "again").exit_code == 0
        assert without_timings(f"again/{name}") == without_timings(name)


@pytest.mark.parametrize("task", ["flight.range=100 NM,150 NM", "aircraft.payload=1 t,1.5 t"])
def test_the_shortest_or_lightest_flight_is_not_called_best(run, task):
    rows = hemsim.sweep(STARTER, [task], jobs=1)
    printed = run("sweep", STARTER, "--vary", task, "--no-plots", "-j1").stdout
    legend = [each.get_text() for each in rows.plot().legends[0].texts]
    for text in (printed, Read(rows._repr_html_()).text, *legend):
        assert "best" not in text.lower()
    assert "the task itself changes" in printed
    both = "--vary", task, "--vary", f"{MASS}=300 kg,400 kg", "--out", "both"
    lines = run("sweep", STARTER, *both, "--no-plots", "-j1").stdout.splitlines()
    assert [f"{MASS}=400 kg" in each for each in lines if each.startswith("Least for")] == [
        True,
        True,
    ]


def test_a_design_for_several_missions_shows_each(run, here, monkeypatch):
    daily = {"extends": str(OPERATIONS / "size-parallel.yaml"), "simulation": {"step": "300 s"}}
    worn = {"name": "worn <b>", "powertrain": {"battery": {"health": {"capacity": "80 %"}}}}
    design = hemsim.size(
        [daily | {"name": "daily"}, daily | worn], {MASS: "0.1:1.5 t"}, weights=[1, 0]
    )
    page = Read(design.save("out", plots="svg") / "report.html")
    headings = page.inside("h2")
    assert all(
        f"{name}: {part}" in headings
        for name in ("daily", "worn <b>")
        for part in ("limits and margins", "inputs")
    )
    assert "Weight" in page.inside("th") and len(page.links) == 3
    assert "powertrain.battery.health" not in page.inside("code") and "failures" in page.inside(
        "code"
    )
    (further,) = here.glob("out/*/soc.svg")
    monkeypatch.chdir("out")
    again = run(*shlex.split(page.inside("pre")[0], comments=True)[1:], "--no-plots", "--json")
    assert json.loads(again.stdout)["objective"]["value"] == pytest.approx(
        design.objective_value, rel=1e-4
    )
    hemsim.simulate(PAPER).save(".", plots=False)
    assert not further.parent.exists()


def test_the_verdict_points_to_warnings():
    remarks = Section("Warnings", [Remarks(["a", "b"], ["c"])])
    lead = Section("", [Verdict("", "It flies.")])
    assert "Read the 2 warnings below" in Page("", "", [lead, remarks]).fragment()
    assert "Read the" not in Page("", "", [lead]).fragment()
