"""The physical model, as frozen objects in SI units.

Each part gives its own coefficients for each step of a flight. In the order in which they do:

    segments            one line of a flight plan, and its kinematics
    flight_plan, flight the whole path: altitude and airspeed against time
    steps, atmosphere   that path divided into steps, each with its air
    aircraft            the drive power that a step takes, against mass
    fan, propeller      the shaft power that gives that drive power
    powertrain          the motor, `turbine` and `battery` that give the shaft power
    failures            the branches that must be flyable when some of those are lost
    mission             all of it together

The rest turn measurements into those parts, and know nothing of the files that held them:

    map_fit, propeller_fit, cell_fit    maps and tables, from measured points
    series, geodesy                     a smooth path and its ground speed, from a recording

docs/model.md has the equations in one place. "The paper" is that of Doff-Sotta, Cannon and Bacic,
which the README cites.
"""
