name: commuter
aircraft: &airframe
  empty_mass: 3900 kg
  payload: 1700 kg
  fuel_mass: auto
  fuel_capacity: 1200 kg
  max_takeoff_mass: 8200 kg
  wing_area: 32 m^2
  polar: {cd0: 0.028, k: 0.042, cl_max: 1.6}
powertrain:
  topology: parallel
  count: 2
  accessory_power: 12 kW
  fan: &fan {diameter: 2.7 m, profile_efficiency: 0.87}
  turbine: {rating: 560 kW, idle: 5 %, sfc: 0.31 kg/kWh, no_load_fuel: 22 %, lapse_exponent: 0.7, specific_power: 3.8 kW/kg}
  motor: {rating: 400 kW, efficiency: 0.95, specific_power: 5 kW/kg}
  battery:
    mass: 550 kg
    specific_energy: 320 Wh/kg
    soc_range: [15 %, 95 %]
    max_discharge_power: 3 C
    cell: {voltage: 3.6 V, capacity: 3 Ah, resistance: 35 mohm}
reference:
  aircraft: *airframe
  powertrain:
    topology: conventional
    count: 2
    accessory_power: 12 kW
    fan: *fan
    turbine: {rating: 800 kW, idle: 5 %, sfc: 0.31 kg/kWh, no_load_fuel: 22 %, lapse_exponent: 0.7, specific_power: 3.8 kW/kg}
flight:
  range: 300 km
  segments:
    - taxi: {duration: 4 min, power: 90 kW}
    - takeoff: {duration: 40 s, power: 160 W/kg}
    - climb: {to: 3000 m, rate: 5 m/s, tas: 92 m/s}
    - cruise: {tas: 92 m/s}
    - descent: {to: 0 m, rate: 4.5 m/s, tas: 92 m/s}
reserves:
  segments:
    - climb: {name: go-around, to: 1500 m, rate: 6.5 m/s, tas: 85 m/s}
    - hold: {duration: 25 min, tas: 85 m/s}
  contingency: 5 %
simulation: {step: 300 s}
