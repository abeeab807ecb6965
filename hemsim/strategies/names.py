"""The built-in strategies, by name."""

LEAST_LOAD, HINDSIGHT = "least-load", "hindsight"
# Each class is given by its name, so that listing the strategies does not import Numba.
CLASSES = {
    "admm": "mpc.Admm",
    "admm-paper": "mpc.AdmmPaper",
    "constant-mass": "mpc.ConstantMass",
    "open-loop": "mpc.OpenLoop",
    LEAST_LOAD: "mpc.LeastLoad",
    HINDSIGHT: "mpc.Hindsight",
    "cdcs": "rules.Cdcs",
    "peak-shaving": "rules.PeakShaving",
    "ecms": "rules.Ecms",
    "conventional": "rules.Conventional",
}
REFERENCE = "reference"  # another aircraft, flown by its own default strategy
NAMES = (*CLASSES, REFERENCE)
