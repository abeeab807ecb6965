# Written by hemsim with every input resolved. The next run here replaces it.
name: commuter
aircraft:
  empty_mass: 3900 kg
  payload: 1700 kg
  max_takeoff_mass: 8200 kg
  fuel_mass: auto
  fuel_capacity: 1200 kg
  wing_area: 32 m^2
  polar: {cd0: 0.028, k: 0.042, cl_max: 1.6}
powertrain:
  topology: parallel
  count: 2
  accessory_power: 12 kW
  fan: {diameter: 2.7 m, profile_efficiency: 0.87, recovery_efficiency: 0}
  turbine: {specific_power: 3.8 kW/kg, rating: 560 kW, idle: 5 %, sfc: 0.31 kg/kWh, no_load_fuel: 22 %,
    fuel_law: fixed, lapse_exponent: 0.7}
  motor: {specific_power: 5 kW/kg, efficiency: 0.95, rating: 400 kW}
  battery:
    mass: 955.4324 kg
    specific_energy: 320 Wh/kg
    soc_range: [15 %, 95 %]
    cell: {voltage: 3.6 V, capacity: 3 Ah, resistance: 35 mohm}
    max_charge_power: 0 W
    max_discharge_power: 3 C
flight:
  segments:
  - taxi: {duration: 4 min, power: 90 kW}
  - takeoff: {duration: 40 s, power: 160 W/kg}
  - climb: {tas: 92 m/s, to: 3000 m, rate: 5 m/s}
  - cruise: {tas: 92 m/s}
  - descent: {tas: 92 m/s, to: 0 m, rate: 4.5 m/s}
  range: 300 km
  start_altitude: 0 m
  acceleration: 0.3 m/s^2
atmosphere: {isa_offset: 0 K, headwind: 0 m/s, gravity: 9.80665 m/s^2}
reserves:
  segments:
  - climb: {tas: 85 m/s, name: go-around, to: 1500 m, rate: 6.5 m/s}
  - hold: {tas: 85 m/s, duration: 25 min}
  contingency: 5 %
  fuel: 0 kg
accounting: {charging_efficiency: 1, fuel_co2: 3.16, fuel_energy: 43 MJ/kg, fuel_density: 0.8 kg/l}
reference:
  aircraft:
    empty_mass: 3900 kg
    payload: 1700 kg
    max_takeoff_mass: 8200 kg
    fuel_mass: auto
    fuel_capacity: 1200 kg
    wing_area: 32 m^2
    polar: {cd0: 0.028, k: 0.042, cl_max: 1.6}
  powertrain:
    topology: conventional
    count: 2
    accessory_power: 12 kW
    fan: {diameter: 2.7 m, profile_efficiency: 0.87, recovery_efficiency: 0}
    turbine: {specific_power: 3.8 kW/kg, rating: 800 kW, idle: 5 %, sfc: 0.31 kg/kWh, no_load_fuel: 22
        %, fuel_law: fixed, lapse_exponent: 0.7}
simulation: {step: 300 s, sampling: average}
solver:
  tolerance: 1.0e-06
  max_iterations: 200
  schedule_tolerance: 0.5 %
  demand_margin: 0
  paper:
    eps_rel: 5.0e-06
    eps_abs: 0
    penalty_update_interval: 500
    max_iterations: 100000
    penalties: [50, 3.69e-07, 6.96e-07, 20.29, 0.83]
    balance: relative
rules: {}
disturbance: {demand_bias: 0, demand_noise: 0, correlation_time: 300 s, seed: 0}
