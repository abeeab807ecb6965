# The paper's one-hour flight (Fig. 4), with the waypoints of the authors' public program.
interpolation: pchip  # smooth, with no overshoot; the default is linear
duration: 3540 s  # INFERRED: Fig. 6 has 59 steps of 60 s
waypoints:  # each has a time, and an altitude, a speed or both
  - {time: 0 s, altitude: 0 m, tas: 131.9263 m/s}
  - {time: 500 s, tas: 190 m/s}
  - {time: 1000 s, altitude: 12750 m}
  - {time: 2000 s, altitude: 12750 m, tas: 190 m/s}
  - {time: 3600 s, altitude: 0 m, tas: 131.9263 m/s}
