# The paper's parallel hybrid (Table I): a turbine and a motor on one fan shaft.
# Powers, masses and energies are those of one of the `count` systems.
topology: parallel
count: 4
fan:
  efficiency: 1  # the paper has no fan losses
  recovery_efficiency: 0  # no windmilling
turbine:
  power_range: [0 MW, 5 MW]
  # fuel flow = constant + linear·P + quadratic·P²; a term that is left out is 0
  fuel_map: {constant: 0.0327 kg/s, linear: 0.0821 kg/MJ}
motor:
  power_range: [0 MW, 5 MW]
  # Electrical input against shaft output. FITTED: the paper's map is not published, and its
  # Fig. 6 shows a loss of 0.065 to 0.076 MW.
  loss_map: {constant: 0.072 MW, linear: 1}
battery:
  mass: 2000 kg
  specific_energy: 0.875 MJ/kg
  soc_range: [0.2, 0.85]  # it starts at the top unless initial_soc is given
  voltage: 1500 V
  resistance: 0.035 ohm
