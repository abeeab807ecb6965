"""Seeded random missions, from the barest to the fullest.

power_splits    one flight on equal steps, as model objects, to try the convex solver
whole_flights   the same cut into segments, with reserves, prices and other topologies
mission_files   mission files with failures or real cells, loaded as a user's would be
mixed           mission files that combine every feature
worst_cases     the same with a worst case, and the aircraft between it and the model
days            those again, as days of legs
"""
