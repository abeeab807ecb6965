# Written by hemsim with every input resolved. The next run here replaces it.
name: stops
aircraft:
  empty_mass: 2100 kg
  payload: 850 kg
  max_takeoff_mass: 4300 kg
  fuel_mass: auto
  wing_area: 26 m^2
  polar: {cd0: 0.025, aspect_ratio: 12, oswald: 0.8, cl_max: 1.6}
powertrain:
  topology: series
  count: 1
  accessory_power: 6 kW
  fan: {efficiency: 0.82, recovery_efficiency: 0}
  turbine:
    specific_power: 3.5 kW/kg
    rating: 450 kW
    idle: 5 %
    sfc: 0.34 kg/kWh
    no_load_fuel: 25 %
    fuel_law: fixed
    lapse_exponent: 0.7
    shutdown: {start_fuel: 0.5 kg, min_time: 4 min}
  motor: {specific_power: 6 kW/kg, efficiency: 95 %, rating: 520 kW}
  generator: {specific_power: 6 kW/kg, efficiency: 96 %}
  battery:
    mass: 600 kg
    specific_energy: 250 Wh/kg
    soc_range: [15 %, 95 %]
    cell: {voltage: 3.6 V, capacity: 5 Ah, resistance: 12 mohm}
    max_charge_power: 1.5 C
    max_discharge_power: 4 C
flight:
  segments:
  - taxi: {name: taxi out, turbine: 'off', duration: 6 min, power: 25 kW}
  - takeoff: {turbine: 'off', duration: 35 s, power: 120 W/kg}
  - climb: {cas: 110 kt, name: quiet climb, turbine: 'off', to: 1500 ft, rate: 800 ft/min}
  - climb: {cas: 110 kt, to: 8000 ft, rate: 700 ft/min}
  - cruise: {cas: 125 kt, acceleration: 0.1 m/s^2}
  - descent: {cas: 120 kt, to: 0 ft, rate: 600 ft/min}
  - taxi: {name: taxi in, duration: 4 min, power: 25 kW}
  range: 250 NM
  start_altitude: 0 m
  acceleration: 0.3 m/s^2
atmosphere: {isa_offset: 0 K, headwind: 0 m/s, gravity: 9.80665 m/s^2}
reserves:
  segments:
  - climb: {cas: 105 kt, name: go-around, to: 1500 ft, rate: 700 ft/min}
  - hold: {cas: 105 kt, duration: 45 min}
  contingency: 5 %
  fuel: 0 kg
accounting: {charging_efficiency: 1, fuel_co2: 3.16, fuel_energy: 43 MJ/kg, fuel_density: 0.8 kg/l}
simulation: {step: 240 s, sampling: average}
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
