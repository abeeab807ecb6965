from hemsim.simulation.branches import reserves_of as ReserveFlight  # MOVED

__all__ = ["ReserveFlight"]
