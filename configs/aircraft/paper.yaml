# The BAe 146-class airframe of Doff-Sotta, Cannon and Bacic (Table I).
# Masses are the whole aircraft's. Every dimensional value carries its unit.
takeoff_mass: 42000 kg  # includes fuel and batteries, so a larger battery is no heavier here
fuel_mass: 4000 kg
wing_area: 77.3 m^2

# Lift and drag coefficients against angle of attack. A `polar` can stand in for all three keys.
lift: {constant: 0.43, linear: 0.11 /deg}
# From the authors' public program. Table I rounds these, which adds 5% to the cruise power.
drag: {constant: 0.0282, linear: 0.0042 /deg, quadratic: 0.00053613 /deg^2}
alpha_range: [-3.9 deg, 10 deg]
