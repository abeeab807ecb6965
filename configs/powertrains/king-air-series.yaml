# ILLUSTRATIVE: a series-hybrid retrofit for the King Air C90 class, one system a wing.
topology: series
count: 2
fan: {efficiency: 0.826}  # the mission average in OpenConcept's example
turbine:
  power_range: [0 hp, 750 hp]  # assumed
  sfc: 0.6 lb/hp/h  # as in OpenConcept's example
  lapse_exponent: 0.7  # assumed: maximum power × (density ratio)^0.7
generator: {efficiency: 96 %}  # assumed
motor:
  power_range: [0 kW, 450 kW]  # assumed
  efficiency: 96 %  # assumed
battery:  # all assumed
  mass: 300 kg
  specific_energy: 250 Wh/kg
  soc_range: [20 %, 95 %]
  voltage: 800 V
  resistance: 150 mohm
  max_discharge_power: 3 C
