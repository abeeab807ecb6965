"""The dwell time between two changes of the count of running turbines."""

import numpy as np
import pytest

from hemsim.solver.dwell import Rules


def rules_of(pins):
    """Steps of a minute for two turbines, with a dwell time of three. A dot is a free step."""
    allowed = np.array([[pin in "0.", pin in "2."] for pin in pins])
    return Rules(np.array([0.0, 2.0]), allowed, 60.0 * np.arange(len(pins) + 1), 180.0, 0.0)


@pytest.mark.parametrize(
    ("pins", "most_running", "early", "held"),
    [
        ("00....", "002222", [], []),  # never started, so never stopped
        ("0.0...", "000222", [], [1]),  # a start could not last until the pinned stop
        (".0....", "200022", [], [2, 3]),
        (".02...", "202222", [2], []),
        ("020...", "020002", [2], [3, 4]),
    ],
)
def test_what_it_delays_and_what_breaks_it(pins, most_running, early, held):
    rules = rules_of(pins)
    schedule = rules.most_running(0, rules.start)
    running = rules.counts[schedule]
    assert "".join(f"{count:.0f}" for count in running) == most_running
    steps, seconds = rules.early_changes(running)
    assert (steps.tolist(), seconds.tolist()) == (early, [60.0] * len(early))
    assert rules.is_legal(0, rules.start, schedule) == (not early)
    assert np.flatnonzero(rules.held_off(running)).tolist() == held


def test_a_stop_by_choice_at_the_first_step_must_last():
    rules = rules_of("......")
    assert not rules.is_legal(0, rules.start, np.array([0, 0, 1, 1, 1, 1]))
