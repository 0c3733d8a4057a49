version: 1
about: GravityFusion, in which an IMU guides tracking and keeps the map level, with z up.
extend: elastic
nodes:
  source:
    params: { require_imu: true }
  inertial:
    use: inertial.filter
    inputs:
      imu: source.imu
      pose: { from: fusion.pose, delay: 1 }
      applied: { from: fusion.applied, delay: 1 }
  tracker:
    inputs: { seeds: [inertial.seed] }
  fusion:
    inputs: { gravity: inertial.gravity }
  deformation:
    inputs: { gravity: inertial.gravity }
