# The case study of Doff-Sotta, Cannon and Bacic, with the parallel powertrain.
# Each of these three is a mapping, or a path relative to this file.
aircraft: ../configs/aircraft/paper.yaml
powertrain: ../configs/powertrains/paper-parallel.yaml
flight: ../configs/flights/paper.yaml

atmosphere:
  density: 1.225 kg/m^3  # sea-level air at every altitude, as in the paper's Table I
  gravity: 9.81 m/s^2

simulation:
  step: 60 s
  # INFERRED from the paper's figures. The default, `average`, is more accurate.
  sampling: start
