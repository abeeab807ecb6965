from hemsim.simulation.trajectory import Trajectory as Flown  # MOVED

__all__ = ["Flown"]
