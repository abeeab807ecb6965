"""Checks of hemsim's answers, which the tests and `make stress` run. Not part of the wheel.

references/        the same problems, stated again for other solvers
random_missions/   seeded missions to try
stress/            programs that fly those missions and judge the results
engines.py         flown fuel flow against published tables
"""
