name: stops
aircraft:
  empty_mass: 2100 kg
  payload: 850 kg
  fuel_mass: auto
  max_takeoff_mass: 4300 kg
  wing_area: 26 m^2
  polar: {cd0: 0.025, aspect_ratio: 12, oswald: 0.8, cl_max: 1.6}
powertrain:
  topology: series
  count: 1
  accessory_power: 6 kW
  fan: {efficiency: 0.82}
  turbine:
    rating: 450 kW
    idle: 5 %
    sfc: 0.34 kg/kWh
    no_load_fuel: 25 %
    lapse_exponent: 0.7
    specific_power: 3.5 kW/kg
    shutdown: {start_fuel: 0.5 kg, min_time: 4 min}
  generator: {efficiency: 96 %, specific_power: 6 kW/kg}
  motor: {rating: 520 kW, efficiency: 95 %, specific_power: 6 kW/kg}
  battery:
    mass: 600 kg
    specific_energy: 250 Wh/kg
    soc_range: [15 %, 95 %]
    cell: {voltage: 3.6 V, capacity: 5 Ah, resistance: 12 mohm}
    max_discharge_power: 4 C
    max_charge_power: 1.5 C
flight:
  range: 250 NM
  segments:
    - taxi: {name: taxi out, duration: 6 min, power: 25 kW, turbine: off}
    - takeoff: {duration: 35 s, power: 120 W/kg, turbine: off}
    - climb: {name: quiet climb, to: 1500 ft, rate: 800 ft/min, cas: 110 kt, turbine: off}
    - climb: {to: 8000 ft, rate: 700 ft/min, cas: 110 kt}
    - cruise: {cas: 125 kt, acceleration: 0.1 m/s^2}
    - descent: {to: 0 ft, rate: 600 ft/min, cas: 120 kt}
    - taxi: {name: taxi in, duration: 4 min, power: 25 kW}
reserves:
  segments:
    - climb: {name: go-around, to: 1500 ft, rate: 700 ft/min, cas: 105 kt}
    - hold: {duration: 45 min, cas: 105 kt}
  contingency: 5 %
simulation:
  step: 240 s
