"""A day of legs, built above the single flight.

Legs are coupled only by the battery's charge and temperature, and by any fuel that is carried on.
So each is flown by the ordinary closed loop, from the state in which the last one left the
aircraft, and with a `Handover` that says what it owes to the rest of the day.

    legs.py         a leg's mission, as it departs in a given state
    ground.py       a turnaround: its stages, and the charging
    fuel.py         how much fuel each airport loads
    needs.py        the least charge, and the most heat, with which each leg may arrive
    joining.py      the blocks and the turnarounds as one run of stages
    planning.py     the optimal share of the charge among the legs, as one problem
    planned_legs.py the fuel that each leg of that plan carries, and its price
    flying.py       the day in order: plan, fly a leg, turn around
    any_mission.py  the way in, for a mission that may be a day or a single flight
    arrival.py      the aircraft between two of those legs
    tankering.py    the trials that settle one load for several legs
    proof.py        what is proved of the whole day
    verdict.py      its violations, and its worst case
    chargers.py     how much stronger the chargers would have to be
    result.py       what it leaves behind, with summary.py, trace.py and messages.py
"""
