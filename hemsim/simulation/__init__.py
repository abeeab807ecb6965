"""Flies a mission under a strategy, and judges the flight.

`loop.simulate` is the way in. Read the modules in this order:

    signals      a measurement and a command, which are all that the two halves share
    loop         the closed loop: measure, ask the controller, fly one step
    run          an aircraft that is flown step by step, and its log
    plant        the actual aircraft, and the flight that it leaves to be judged
    controller   a strategy, its model and its loading
    estimator    the controller's picture of the aircraft, from its measurements
    pilots       from that estimate to a command, by a rule or by a plan
    standing     whether the last plan still stands

Before take-off, the controller settles its loading:

    loading      the fuel to carry and the charge to keep
    trials       the undisturbed flights that find them, as fixed points
    load_prices  plans that count the fuel which they need on board
    allowance    floors that allow for a disturbance
    dispatch     which of those a strategy needs
    forecast     what the strategy is then told

After the flight:

    trajectory   the states and powers of a whole flight, with the `record` of its solves
    constraints  the table of every limit, and how far the flight is from each
    failures     each failure's branches, screened and flown
    result       the verdict and the summary

`violation` words a broken limit, and `cell_limits` reads a real cell's voltage, current and heat.
`validity` warns where the model is stretched, and `not_checked` names the limits that were not
given. `trace` and `summary` turn a trajectory into trace.csv and summary.json.
"""
