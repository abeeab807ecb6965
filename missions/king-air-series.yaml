# ILLUSTRATIVE: a 250 NM trip in a series-hybrid King Air retrofit. The flight plan is assumed.
aircraft: ../configs/aircraft/king-air-c90.yaml
powertrain: ../configs/powertrains/king-air-series.yaml
flight:
  range: 250 NM
  segments:  # speeds are tas, eas, cas or mach
    - climb: {to: FL180, rate: 1200 ft/min, cas: 130 kt}
    - cruise: {cas: 170 kt}  # with no distance or duration, it fills the range
    - descent: {to: 0 ft, rate: 800 ft/min, cas: 150 kt}
reserves:
  fuel: 100 kg
simulation:
  step: 30 s
