"""A mission's planning problems: those of its block, its reserves and its failures.

problems     a mission, or a run of its stages, as a `Problem` for the solver
commitment   turbine stops, as rules and as one stage for each count of turbines
branches     what the reserves and the failures need of the flight, as floors on its charge
    fuel_needs   the fuel that they need on board, and its tangents
"""
