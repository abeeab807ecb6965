# ILLUSTRATIVE: an ATR 72-class airframe, as a parallel-hybrid retrofit. Not a real design.
empty_mass: 13800 kg  # assumed: without batteries, with motors
payload: 5000 kg  # assumed
fuel_mass: 1600 kg  # assumed
max_takeoff_mass: 22800 kg
wing_area: 61 m^2
polar:
  cd0: 0.0275  # assumed
  aspect_ratio: 11.995  # a span of 27.05 m
  oswald: 0.85  # assumed
  cl_max: 2.6  # assumed, with landing flap, since one limit covers the whole flight
