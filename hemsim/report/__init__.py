"""Results as tables, files and plots."""

PLOT_FORMATS = ("png", "svg", "pdf")
