"""The aircraft, its powertrain and its flight, as frozen dataclasses in SI units."""
