# MOVED
from hemsim.model.aircraft import MassRange

__all__ = ["MassRange"]
