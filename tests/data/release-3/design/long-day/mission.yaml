# Written by hemsim with every input resolved. The next run here replaces it.
name: long day
aircraft:
  empty_mass: 4200 kg
  payload: 1700 kg
  max_takeoff_mass: 8400 kg
  max_zero_fuel_mass: 7600 kg
  max_landing_mass: 8200 kg
  fuel_mass: auto
  fuel_capacity: 1200 kg
  wing_area: 32 m^2
  polar: {cd0: 0.028, k: 0.042, cl_max: 1.6}
powertrain:
  topology: parallel
  count: 2
  accessory_power: 0 W
  fan: {efficiency: 82 %, recovery_efficiency: 0}
  turbine:
    specific_power: 3.5 kW/kg
    rating: 430 kW
    sfc: 0.31 kg/kWh
    no_load_fuel: 22 %
    fuel_law: fixed
    lapse_exponent: 0
    scaling: {from: 740 kW, sfc_exponent: -0.136, mass_exponent: 0.83}
  motor: {specific_power: 5 kW/kg, efficiency: 95 %, rating: 400 kW}
  battery:
    mass: 635.2575 kg
    specific_energy: 260 Wh/kg
    soc_range: [15 %, 95 %]
    max_charge_power: 0 W
    max_discharge_power: 3 C
    health: {capacity: 80 %, resistance: 150 %}
    life: {cycles: 2000, price: 350 EUR/kWh, co2: 80 kg/kWh}
flight:
  segments:
  - takeoff: {duration: 40 s, power: 160 W/kg}
  - climb: {cas: 140 kt, to: 10000 ft, rate: 900 ft/min}
  - cruise: {tas: 180 kt}
  - descent: {cas: 140 kt, to: 0 ft, rate: 900 ft/min}
  range: 300 NM
  start_altitude: 0 m
  acceleration: 0.3 m/s^2
atmosphere: {isa_offset: 15 K, headwind: 15 kt, gravity: 9.80665 m/s^2}
reserves:
  segments:
  - climb: {cas: 125 kt, to: 1500 ft, rate: 700 ft/min}
  - hold: {cas: 125 kt, duration: 20 min}
  contingency: 5 %
  fuel: 0 kg
failures:
- name: go-around
  lose: system
  count: 1
  after: descent
  segments:
  - climb:
      cas: 110 kt
      boost: {turbine: 110 %}
      extra_drag: 0.02
      to: 1500 ft
      gradient: 2.1 %
  - hold: {cas: 110 kt, extra_drag: 0.01, duration: 7 min}
- name: turbine out
  lose: turbine
  count: 1
  during: climb
  min_soc: 8 %
  segments:
  - descent: {cas: 125 kt, to: 500 ft, rate: 700 ft/min}
  - hold: {cas: 120 kt, duration: 5 min}
accounting: {fuel_price: 0.9 EUR/kg, electricity_price: 0.15 EUR/kWh, grid_co2: 250 g/kWh, charging_efficiency: 1,
  fuel_co2: 3.16, fuel_energy: 43 MJ/kg, fuel_density: 0.8 kg/l}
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
