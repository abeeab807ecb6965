# ILLUSTRATIVE: a lesson in a two-seat electric trainer. All values are assumed.
aircraft:
  empty_mass: 265 kg  # without the motor and the battery
  payload: 170 kg
  max_takeoff_mass: 600 kg
  wing_area: 9.5 m^2
  polar: {cd0: 0.03, aspect_ratio: 12, oswald: 0.8, cl_max: 1.5}
powertrain:
  topology: electric
  count: 1
  accessory_power: 0.4 kW
  fan: {efficiency: 0.76}
  motor: {rating: 58 kW, efficiency: 92 %, mass: 22 kg}
  battery:
    mass: 140 kg
    capacity: 66 Ah
    voltage: 350 V
    resistance: 0.12 ohm
    soc_range: [10 %, 100 %]
    max_discharge_power: 3 C
flight:
  segments:
    - taxi: {name: taxi out, duration: 4 min, power: 3 kW}
    - takeoff: {duration: 25 s, power: 55 kW}
    - climb: {to: 1500 ft, rate: 550 ft/min, ias: 72 kt}
    - cruise: {name: lesson, duration: 30 min, ias: 72 kt}
    - descent: {to: 0 ft, rate: 400 ft/min, ias: 68 kt}
    - taxi: {name: taxi in, duration: 2 min, power: 3 kW}
reserves:
  segments:
    - climb: {name: go-around, to: 800 ft, rate: 550 ft/min, ias: 70 kt}
    - hold: {duration: 10 min, ias: 66 kt}
    - descent: {to: 0 ft, rate: 400 ft/min, ias: 66 kt}
accounting:
  electricity_price: 0.25 EUR/kWh
  grid_co2: 250 g/kWh
  charging_efficiency: 92 %
simulation:
  step: 20 s
