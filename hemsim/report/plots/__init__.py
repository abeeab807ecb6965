"""Figures. Matplotlib is slow to import, so only commands that draw import this."""
