from hemsim.simulation.validity import demand_fit_error  # MOVED

__all__ = ["demand_fit_error"]
