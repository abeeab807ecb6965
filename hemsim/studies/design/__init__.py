"""Design studies: `hemsim size` and `hemsim payload-range`. See docs/design.md.

sizing.py          the study from start to finish, which is where to start reading
question.py        what was asked: keys, objective, requirements and weights
program.py         a list of missions as the objective and constraints that `optimize` takes
elastic.py         the smooth plan of one mission, on which the search runs
relaxed.py         one pass of that plan, with slack on the limits that would stop a flight
failure_margins.py how near a failure's branches come to each limit
verification.py    real flights, which correct the search and have the last word
sensitivity.py     what binds, what relaxing it would gain, and the objective along each key
payload_range.py   the longest range at each payload
"""
