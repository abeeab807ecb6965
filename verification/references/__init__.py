"""Independent statements of the problem. They import nothing from hemsim.solver."""
