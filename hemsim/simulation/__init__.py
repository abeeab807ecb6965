"""The one plant, the one closed loop, and what a flight leaves behind."""
