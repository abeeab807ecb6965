"""Arrays in, arrays out: the stage functions, both ADMM solvers and their certificate."""
