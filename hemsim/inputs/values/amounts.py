# MOVED
from hemsim.inputs.values.fields import Amount, Either, PowerLimit, PowerOrRate, Price, Priced

__all__ = ["Amount", "Either", "PowerLimit", "PowerOrRate", "Price", "Priced"]
