"""Design studies: `hemsim size` and `hemsim payload-range`. See docs/design.md.

sizing.py          the study from start to finish, which is where to start reading
question.py        what was asked: keys, objective, requirements and weights
program.py         a list of missions as the objective and constraints that `optimize` takes
cases.py           one mission's place in that program: its rows, its plans and its flights
outcomes.py        a flight or a day, with its worst case and `actual`, as planned or as flown
elastic.py         the smooth plan of one flight, on which the search runs
relaxed.py         one pass of that plan, with slack on the limits that would stop a flight
elastic_day.py     the smooth plan of a day, with relaxed_legs.py for one pass of each leg
elastic_worst.py   a worst case's floor, fuel and margins, as smoothly
failure_margins.py how near a failure's branches come to each limit
verification.py    real flights, which correct the search and have the last word
sensitivity.py     what binds, what relaxing it would gain, and the objective along each key
payload_range.py   the longest range at each payload
"""
