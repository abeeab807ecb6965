# The paper's series hybrid: the turbine drives a generator, and only the motor turns the fan.
# `extends` takes another file and changes the keys given here.
extends: paper-parallel.yaml
topology: series
fan: {recovery_efficiency: 1}  # INFERRED from Fig. 6, where demand goes negative in the descent
motor:
  power_range: [-5 MW, 5 MW]  # a negative minimum lets the motor generate
generator:
  loss_map: {constant: 0.076 MW, linear: 1}  # INFERRED from Fig. 6; Table I rounds it to 0.08
