"""A sweep over seeds: its statistics, and the loading that its flights share."""

import json
import math
import pickle
import shutil

import numpy as np
import pytest
from scipy import stats

import hemsim
from hemsim.inputs.loader import Document
from hemsim.report.monte_carlo_text import worst_amount
from hemsim.report.precision import TERMINAL
from hemsim.studies.comparison import best_of
from hemsim.studies.sweeps import designs, job
from hemsim.studies.sweeps.broken_limits import BrokenLimit
from hemsim.studies.sweeps.intervals import mean_interval, share_interval
from hemsim.studies.sweeps.monte_carlo import LimitShare, monte_carlo
from hemsim.studies.sweeps.rows import SweepRow
from tests.support import MASS, MISSIONS, PAPER, read_csv

SEED, NOISE = "disturbance.seed", "disturbance.demand_noise"
STARTER = MISSIONS / "starter.yaml"
# The climb needs nearly all of this turbine, so only some seeds break a limit.
MARGINAL = {NOISE: "3 %", "powertrain.turbine.power_range": "[0 MW, 3.6 MW]"}


def row(seed, *broken, status="ok", strategy="admm", regret=None):
    status = "infeasible" if broken else status
    figures = 1.0, None, 1.0, 0.5, "", "fuel", 1.0, ""
    return SweepRow(seed, {SEED: str(seed)}, strategy, status, *figures, seed, broken, regret)


def as_options(changes):
    return [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]


@pytest.fixture
def dispatched(monkeypatch):
    """The name of the policy of each loading that a sweep has settled for keeping."""
    names, dispatch = [], designs.dispatch

    def counted(mission, policy):
        names.append(policy.name)
        return dispatch(mission, policy)

    monkeypatch.setattr(designs, "dispatch", counted)
    return names


@pytest.mark.parametrize(("count", "draws"), [(0, 1), (0, 100), (1, 7), (81, 100), (500, 500)])
def test_a_shares_interval_is_wilsons(count, draws):
    expected = stats.binomtest(count, draws).proportion_ci(method="wilson")
    assert share_interval(count, draws) == pytest.approx(tuple(expected), rel=1e-12)


def test_a_means_interval_is_students():
    values = np.array([0.3, 1.9, -0.2, 0.8])
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert mean_interval(values) == pytest.approx(tuple(expected))
    assert np.isnan(mean_interval(values[:1])).all()


def test_each_limit_and_failure_has_a_line_and_a_flight_counts_once_on_it():
    def short(amount, failure=None):
        return BrokenLimit("power_shortfall", amount, "MW", failure)

    rows = [
        row(1, short(0.1), short(0.3), short(6e-6, "engine out")),
        row(2, short(0.2)),
        row(3, status="not_converged"),
        row(4),
        row(5, status="invalid"),
    ]
    found = monte_carlo(rows)
    assert [
        (each.limit, each.failure, each.occurrences, each.percent) for each in found.limits
    ] == [
        ("any", None, 2, 50),
        ("power_shortfall", None, 2, 50),
        ("power_shortfall", "engine out", 1, 25),
        ("not_converged", None, 1, 25),
    ]
    assert [each[-4:-1] for each in found.limits[1:3]] == [(0.3, "MW", 1), (6e-6, "MW", 1)]
    assert found.warnings == ["The statistics leave out the invalid runs, which are 1 of 5."]


@pytest.mark.parametrize(
    ("limit", "amount", "unit", "shown"),
    [
        ("power_shortfall", 6e-6, "MW", "6 W"),
        ("power_shortfall", 0.136, "MW", "136 kW"),
        ("fuel_exhausted", 0.02, "kg", "20 g"),
        ("fuel_exhausted", 20, "kg", "20 kg"),
        ("final_soc", 0.015, "", "1.5 %"),
        ("lift_coefficient", 0.015, "", "0.015"),
    ],
)
def test_an_amount_is_shown_in_a_unit_that_suits_it(limit, amount, unit, shown):
    line = LimitShare({}, "admm", limit, None, 1, 1, 100, 0, 100, amount, unit)
    assert worst_amount(line, TERMINAL) == shown


def test_the_terminal_the_page_the_file_and_python_agree_with_single_flights(run, here):
    options = "--vary", f"{SEED}=1:20:20", "--strategies", "cdcs", "-j1", "--out", "out"
    printed = run("sweep", PAPER, *options, *as_options(MARGINAL)).stdout
    amounts = {}
    for seed in range(1, 21):
        flight = hemsim.simulate(PAPER, "cdcs", overrides={**MARGINAL, SEED: seed})
        if flight.violations:
            amounts[seed] = max(each.amount for each in flight.violations)
    worst = max(amounts, key=amounts.get)
    low, high = stats.binomtest(len(amounts), 20).proportion_ci(method="wilson")
    assert 0 < len(amounts) < 20

    rows = hemsim.sweep(PAPER, {SEED: "1:20:20"}, "cdcs", overrides=MARGINAL, jobs=1)
    line, saved = rows.monte_carlo().limits[1], read_csv("out/monte-carlo-limits.csv")[1]
    assert (line.limit, line.occurrences) == ("power_shortfall", len(amounts))
    assert (line.worst_amount, line.worst_seed) == (amounts[worst], worst)
    assert (line.low_percent, line.high_percent) == pytest.approx((100 * low, 100 * high))
    expected = line._replace(failure="")
    assert saved == {name: str(getattr(expected, name)) for name in line._fields[1:]}
    interval = f"{100 * low:.1f} to {100 * high:.1f}"
    for text in (printed, (here / "out" / "report.html").read_text("utf-8")):
        for cell in (f"{len(amounts)} of 20", interval, f"{1e3 * amounts[worst]:.4g} kW"):
            assert cell in text
    cell = rows.to_dataframe().set_index("seed").loc[worst, "violations"]
    assert json.loads(cell)[0]["amount"] == amounts[worst]


def test_a_failures_name_stays_text(run, here):
    name = '=<b>"$x$" [red], é'
    changes = {NOISE: "3 %", "failures.1.name": json.dumps(name), "simulation.step": "120 s"}
    changes["failures.1.segments.0.climb.gradient"] = "15 %"
    done = run(
        "sweep", STARTER, "--vary", f"{SEED}=1,2", "-j1", "--out", "out", *as_options(changes)
    )
    assert f"   {name}   " in done.stdout
    assert f"'{name}" in {line["failure"] for line in read_csv("out/monte-carlo-limits.csv")}
    page = (here / "out" / "report.html").read_text("utf-8")
    assert "=&lt;b&gt;" in page and "=<b>" not in page


def test_designs_are_never_pooled_and_flights_without_noise_get_no_interval():
    vary = {SEED: "1:4:4", NOISE: "0 %,1 %"}
    found = hemsim.sweep(PAPER, vary, "cdcs", jobs=1).monte_carlo()
    calm, noisy = (each for each in found.limits if each.limit == "any")
    assert [(each.values[NOISE], each.flights) for each in (calm, noisy)] == [
        ("0 %", 4),
        ("1 %", 4),
    ]
    assert math.isnan(calm.high_percent) and 0 < noisy.high_percent < 100
    assert "not independent" in found.warnings[0]
    assert math.isnan(monte_carlo([row(1), row(1)]).limits[0].high_percent)


def test_a_sweep_with_no_seed_has_no_statistics():
    with pytest.raises(hemsim.InputError, match=r"varies disturbance\.seed"):
        hemsim.sweep(PAPER, {MASS: "1 t"}).monte_carlo()


def test_a_folder_without_the_limits_says_so_and_still_counts_its_flights(run, here, monkeypatch):
    words = "sweep", PAPER, "--vary", f"{SEED}=1:20:20", "--strategies", "cdcs", "-j1"
    words += *as_options(MARGINAL), "--no-plots", "--out"
    assert "does not record" not in run(*words, "new").stderr
    with monkeypatch.context() as older:
        older.setattr(job, "LATER_FIGURES", job.LATER_FIGURES[: job.LATER_FIGURES.index("seed")])
        run(*words, "old")
    shutil.copytree("old", "half")
    table = here / "half" / "sweep.csv"
    table.with_suffix(".partial.csv").write_text("".join(table.read_text().splitlines(True)[:9]))
    table.unlink()
    whole = read_csv("new/monte-carlo-limits.csv")
    for folder in ("old", "half"):
        assert "does not record which limits" in run(*words, folder).stderr
        assert read_csv(f"{folder}/monte-carlo-limits.csv") == [whole[0], whole[-1]]


def test_the_statistics_go_with_their_table(run, here):
    run("sweep", PAPER, "--vary", f"{SEED}=1,2", "--no-plots", "-j1", "--out", "out")
    assert len(list((here / "out").glob("monte-carlo*"))) == 2
    (here / "out" / "sweep.csv").unlink()
    run("sweep", PAPER, "--vary", f"{MASS}=1 t", "--no-plots", "--out", "out")
    assert not list((here / "out").glob("monte-carlo*"))


def assert_as_simulated(rows, path, changes):
    saved = rows.to_dataframe()
    for each, (_, cells) in zip(rows, saved.iterrows(), strict=True):
        flight = hemsim.simulate(path, each.strategy, overrides={**changes, **each.values})
        assert (each.status, each.fuel_kg) == (flight.status, flight.fuel_kg)
        assert (each.final_soc, each.seed) == (flight.final_soc, flight.summary()["seed"])
        assert each.reason == " ".join(one.message for one in flight.violations)
        assert each.warnings == " ".join(flight.warnings)
        assert cells["fuel_loaded_kg"] == flight.summary()["fuel_loaded_kg"]


def test_each_design_is_loaded_once_and_flown_as_simulate_flies_it(dispatched):
    changes = {NOISE: "3 %", "simulation.step": "120 s"}
    vary = {SEED: "1:3:3", MASS: "400 kg,600 kg"}
    names = ["admm", "open-loop", "least-load", "cdcs", "ecms", "conventional", "reference"]
    rows = hemsim.sweep(STARTER, vary, names, overrides=changes, jobs=1)
    assert all(1 <= dispatched.count(name) <= 2 for name in names)
    assert_as_simulated(rows, STARTER, changes)


def test_a_schedule_of_stops_is_not_changed_by_the_seeds_before_it():
    path, changes = MISSIONS / "range-extender.yaml", {NOISE: "2 %", "simulation.step": "120 s"}
    rows = hemsim.sweep(path, {SEED: "1:3:3"}, overrides=changes, jobs=2)
    assert_as_simulated(rows, path, changes)


def test_a_users_strategy_flies_its_own_trials_for_every_seed(here):
    (here / "learner.py").write_text(
        "class Learner:\n"
        "    flights = 0\n"
        "    def start(self, forecast):\n"
        "        self.flights += 1\n"
        "    def battery_power(self, state):\n"
        "        return max(state.least_power, 1e3 * min(self.flights, 2))\n"
    )
    changes = {NOISE: "3 %", "simulation.step": "120 s"}
    rows = hemsim.sweep(STARTER, {SEED: "1,2"}, "learner.py:Learner", overrides=changes, jobs=1)
    assert_as_simulated(rows, STARTER, changes)


def test_only_so_many_designs_are_kept_and_none_is_sent_to_a_worker(monkeypatch):
    document, kept = Document.read(PAPER), designs.KeptDesigns()
    monkeypatch.setattr(designs, "_MOST_STEPS", 2 * len(document.build().steps))
    a, b, _, _ = (kept.design_of(name, document) for name in "abac")
    assert kept.design_of("a", document) is a
    assert kept.design_of("b", document) is not b  # c took the place of the longest unused
    assert pickle.loads(pickle.dumps(kept)).design_of("a", document) is not a


def test_a_bad_or_missing_seed_is_treated_as_the_loader_treats_it(here):
    (here / "cases.csv").write_text(f"case,{SEED}\na,3\nb,-1\nc,\nd,1.5\n")
    rows = hemsim.sweep(PAPER, cases="cases.csv", overrides={NOISE: "1 %", SEED: 9}, jobs=1)
    assert [(each.status, each.seed) for each in rows[::2]] == [("ok", 3), ("ok", 9)]
    assert [each.status for each in rows[1::2]] == ["invalid", "invalid"]


def test_regret_counts_only_the_seeds_that_both_flew():
    rows = [row(1, regret=0.5), row(2), row(3, regret=2.5), row(1, strategy="hindsight")]
    (found,) = monte_carlo([*rows, row(1, strategy="reference")]).regrets
    assert (found.strategy, found.pairs, found.flights, found.mean_regret) == ("admm", 2, 3, 1.5)
    assert (found.low_regret, found.high_regret) == pytest.approx((1.5 - 12.706, 14.206), abs=1e-3)
    assert (found.worst_regret, found.worst_seed) == (2.5, 3)


def test_regret_is_the_same_in_a_sweep_a_comparison_and_their_files(run, here):
    names = "cdcs,admm,hindsight"
    options = "--vary", f"{SEED}=1:12:12", "--strategies", names, "-j1", "--out", "out"
    printed = run("sweep", PAPER, *options, *as_options(MARGINAL)).stdout
    regrets = []
    for seed in range(1, 13):
        cdcs, admm, best = hemsim.compare(PAPER, names, overrides={**MARGINAL, SEED: seed})
        assert best.regret is None and admm.regret == admm.result.fuel_kg - best.result.fuel_kg
        assert (cdcs.regret is None) == bool(cdcs.result.violations)
        if cdcs.regret is not None:
            regrets.append(cdcs.regret)
    saved, _ = read_csv("out/monte-carlo-regret.csv")
    low, high = stats.ttest_1samp(regrets, 0).confidence_interval()
    assert 1 < int(saved["pairs"]) == len(regrets) < 12
    figures = [float(saved[f"{name}_regret"]) for name in ("mean", "low", "high", "worst")]
    assert figures == pytest.approx([np.mean(regrets), low, high, max(regrets)])
    for text in (printed, (here / "out" / "report.html").read_text("utf-8")):
        assert f"{low:.2f} to {high:.2f}" in text and "Mean regret in fuel (kg)" in text
    assert "Regret (kg)" in run("compare", PAPER, "--strategies", names).stdout


@pytest.mark.parametrize(
    ("key", "changes"),
    [
        (f"actual.{SEED}", {}),
        (SEED, {"actual.aircraft.polar.cd0": 0.03, "worst_case.disturbance.demand_bias": "5 %"}),
        (SEED, {"actual.flight.range": "160 NM"}),
        (SEED, {"actual.disturbance.demand_bias": "1 %"}),
    ],
)
def test_an_actual_aircraft_is_loaded_once_and_flown_as_simulate_flies_it(dispatched, key, changes):
    changes = {NOISE: "2 %", "simulation.step": "120 s", **changes}
    rows = hemsim.sweep(STARTER, {key: "0:2:3"}, "cdcs,hindsight", overrides=changes, jobs=1)
    assert dispatched.count("cdcs") == dispatched.count("admm") == 1
    assert [each.seed for each in rows] == [0] * 3 + [1] * 3 + [2] * 3
    assert [each.flights for each in rows.monte_carlo().spreads] == [3] * 3
    assert_as_simulated(rows, STARTER, changes)


def test_a_seed_that_the_actual_one_overrides_is_no_draw():
    changes = {NOISE: "2 %", f"actual.{SEED}": 5}
    found = hemsim.sweep(PAPER, {SEED: "1,2"}, "cdcs", overrides=changes, jobs=1).monte_carlo()
    assert math.isnan(found.limits[0].high_percent) and "repeat a seed" in found.warnings[0]


def test_what_the_worst_case_breaks_is_told_from_what_the_flights_break():
    changes = {NOISE: "1 %", "simulation.step": "120 s", "worst_case.aircraft.polar.cd0": 0.08}
    found = hemsim.sweep(STARTER, {SEED: "1,2"}, overrides=changes, jobs=1).monte_carlo()
    named = [each for each in found.limits if each.worst_seed is not None]
    assert named and all(each.worst_case and each.occurrences == 2 for each in named)
    assert "In 2 of 4 runs the flight kept its own limits" in found.warnings[0]
    assert not any(each.occurrences for each in found.limits if each.limit == "any")
    assert not any(each.broken_percent for each in found.spreads)


def test_hindsight_is_never_the_best_beside_a_strategy_that_can_be_flown(run):
    options = "--strategies", "hindsight,cdcs", "--set", f"{NOISE}=1 %"
    swept = run("sweep", PAPER, "--vary", f"{MASS}=1 t,2 t", *options, "-j1", "--no-plots")
    assert "Best feasible run: cdcs" in swept.stdout
    assert best_of(hemsim.compare(PAPER, "hindsight,cdcs")).result.strategy == "cdcs"
