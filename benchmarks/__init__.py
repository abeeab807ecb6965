"""Speed and robustness beside other solvers, and the paper's study. Not part of the wheel."""
