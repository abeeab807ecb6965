# yaml-language-server: $schema=mission.schema.json
#
# A mission to edit. It starts as the case study of Doff-Sotta, Cannon and Bacic; the files in
# configs/ say where each value comes from, and those in missions/ show other aircraft.
#
#   hemsim check mission.yaml       reads it, and says whether it can be flown
#   hemsim simulate mission.yaml    flies it, and writes a trace and plots
#   hemsim compare mission.yaml     prints the fuel that each strategy saves
#
# Every dimensional value carries its unit: 25000 ft, FL250, 370 kt, 750 hp, 250 Wh/kg, 45 min.

aircraft:  # or a path, such as configs/aircraft/atr72.yaml
  takeoff_mass: 42000 kg  # or empty_mass and payload, which makes the batteries' mass count
  fuel_mass: 4000 kg
  wing_area: 77.3 m^2
  # In place of these three you can give polar: {cd0: 0.025, k: 0.04}.
  lift: {constant: 0.43, linear: 0.11 /deg}
  drag: {constant: 0.0282, linear: 0.0042 /deg, quadratic: 0.00053613 /deg^2}
  alpha_range: [-3.9 deg, 10 deg]

powertrain:  # one of `count` identical systems
  topology: parallel  # or series, which also has a generator, or conventional
  count: 4
  fan: {efficiency: 1, recovery_efficiency: 0}
  turbine:
    power_range: [0 MW, 5 MW]
    fuel_map: {constant: 0.0327 kg/s, linear: 0.0821 kg/MJ}  # or sfc: 0.5 lb/hp/h
  motor:
    power_range: [0 MW, 5 MW]
    loss_map: {constant: 0.072 MW, linear: 1}  # fitted to the paper's figures; or efficiency: 95 %
  battery:
    mass: 2000 kg
    specific_energy: 0.875 MJ/kg
    soc_range: [0.2, 0.85]
    voltage: 1500 V
    resistance: 0.035 ohm

flight:  # waypoints, segments (see missions/king-air-series.yaml), or track: FILE.csv
  interpolation: pchip
  duration: 3540 s  # cuts the flight short, as the paper's figures appear to
  waypoints:
    - {time: 0 s, altitude: 0 m, tas: 131.9263 m/s}
    - {time: 500 s, tas: 190 m/s}
    - {time: 1000 s, altitude: 12750 m}
    - {time: 2000 s, altitude: 12750 m, tas: 190 m/s}
    - {time: 3600 s, altitude: 0 m, tas: 131.9263 m/s}

# For a study of your own, delete the next two sections. They repeat two of the paper's
# simplifications, and the defaults are the standard atmosphere and the more accurate sampling.
atmosphere:
  density: 1.225 kg/m^3
  gravity: 9.81 m/s^2
simulation:
  step: 60 s
  sampling: start

# reserves: {fuel: 500 kg, final_soc: 30 %}
# disturbance: {demand_bias: 1 %, demand_noise: 3 %, correlation_time: 5 min, seed: 1}
