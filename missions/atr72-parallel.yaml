# ILLUSTRATIVE: a 250 NM trip in a parallel-hybrid ATR 72 retrofit, then a missed approach, a 100 NM
# diversion and a hold. The flight plan and the reserves are assumed.
# CDCS cannot fly it, because it has emptied the battery by the top of the climb.
aircraft: ../configs/aircraft/atr72.yaml
powertrain: ../configs/powertrains/atr72-parallel.yaml
flight:
  range: 350 NM  # the trip and the diversion; a hold gains no distance
  segments:
    - climb: {to: FL200, rate: 1000 ft/min, cas: 170 kt}
    - cruise: {tas: 260 kt}
    - descent: {to: 1500 ft, rate: 1500 ft/min, cas: 200 kt}
    # These three cover 100 NM.
    - climb: {name: diversion climb, to: FL100, rate: 1000 ft/min, cas: 170 kt}
    - cruise: {name: diversion, distance: 50 NM, cas: 200 kt}
    - descent: {name: diversion descent, to: 1500 ft, rate: 1200 ft/min, cas: 180 kt}
    - hold: {duration: 30 min, cas: 150 kt}
    - descent: {name: approach, to: 0 ft, rate: 700 ft/min, cas: 140 kt}
reserves:
  fuel: 150 kg
  final_soc: 20 %
simulation:
  step: 30 s
