# The paper's Fig. 11. The turbine saturates in the climb, and the fan charges the battery in the
# descent. CDCS empties the battery too early to finish the climb, while MPC keeps enough.
extends: paper-parallel.yaml
powertrain:
  fan: {recovery_efficiency: 1}  # ideal, as in the paper, which expects 10 to 20% in practice
  turbine: {power_range: [0 MW, 3 MW]}
  motor: {power_range: [-5 MW, 5 MW]}  # a negative minimum lets the motor generate
  battery: {max_charge_power: 5 MW}  # the default, 0, allows no charging
