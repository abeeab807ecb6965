# ILLUSTRATIVE: the paper's flight with motor losses that depend on shaft speed (Section VI-A).
# The paper's fan and motor maps are proprietary. These tables are invented, to show the format.
extends: paper-parallel.yaml
powertrain:
  fan:
    speed_map: ../configs/tables/illustrative-fan.csv
    speed_scale: 1.567 rpm  # shaft speed = scale × corrected speed × √(inlet temperature in K)
    speed_range: [1000 rpm, 3200 rpm]  # assumed
  motor:
    loss_map: {table: ../configs/tables/illustrative-motor.csv}
