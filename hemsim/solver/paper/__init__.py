"""The paper's own five-penalty ADMM (its Section V), kept for comparison.

    iteration.py  the updates, the residual test and the adaptive penalties
    planner.py    that iteration as a planner, whose plan is repaired, flown and measured

docs/paper-admm.md lists the corrections to the printed method.
"""
