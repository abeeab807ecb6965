# ILLUSTRATIVE: a parallel-hybrid retrofit for the ATR 72 class. The turbines are smaller than the
# real ones, so the battery has to help at the top of the climb.
topology: parallel
count: 2
fan: {efficiency: 0.83}
turbine:  # all assumed
  power_range: [60 kW, 1750 kW]
  fuel_map: {constant: 50 kg/h, linear: 0.255 kg/kWh}
  lapse_exponent: 0.7
motor:  # all assumed
  power_range: [0 kW, 800 kW]
  loss_map: {constant: 2 kW, linear: 1.02, quadratic: 0.03 /MW}
battery:  # all assumed
  mass: 1000 kg
  specific_energy: 400 Wh/kg
  soc_range: [15 %, 95 %]
  voltage: 1000 V
  resistance: 50 mohm
  max_discharge_power: 2 C
