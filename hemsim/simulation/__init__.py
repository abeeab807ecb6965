"""Flies a mission under a strategy, and judges the flight.

`dispatch.simulate` is the way in. Read the modules in this order:

    plant        one step of the aircraft: a battery power goes in, the next state comes out
    trajectory   the states and powers of a whole flight
    branches     stages that must be flyable from an edge of the flight, such as the reserves
    loop         the closed loop: measure, ask the controller, fly one step
    loading      the fuel to carry and the charge to keep, as fixed points
    dispatch     the trial flights that settle them, and the flight that counts
    constraints  the table of every limit, and how far the flight is from each
    failures     each failure's branches, screened and flown
    result       the verdict and the summary

`violation` words a broken limit, and `cell_limits` reads a real cell's voltage, current and heat.
`validity` warns where the model is stretched, and `not_checked` names the limits that were not
given. `trace` and `summary` turn a trajectory into trace.csv and summary.json.
"""
