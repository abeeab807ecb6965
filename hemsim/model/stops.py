# MOVED
from hemsim.model.turbine import Stops, starts

__all__ = ["Stops", "starts"]
