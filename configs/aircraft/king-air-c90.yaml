# ILLUSTRATIVE: a King Air C90-class airframe, as a series-hybrid retrofit. Not a real design.
# Wing, polar and maximum mass follow OpenConcept's King Air example (MDO Lab, Michigan).
# With empty_mass and payload, the take-off mass is their sum with fuel and batteries.
empty_mass: 3100 kg  # assumed: without batteries, with motors and generators
payload: 400 kg  # assumed
fuel_mass: 400 kg  # assumed
max_takeoff_mass: 4581 kg
wing_area: 27.308 m^2
polar:
  cd0: 0.022
  aspect_ratio: 8.5834
  oswald: 0.8
  cl_max: 1.5  # assumed
