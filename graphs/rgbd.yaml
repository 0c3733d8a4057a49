version: 1
about: The recommended graph for RGB-D. It uses an IMU if there is one, and refines the whole scan at the end.
extend: [gravity, structure]
nodes:
  source:
    params: { require_imu: false, imu: true }
  features:
    params: { require_colour: false }
  tracker:
    inputs:
      seeds: [features.seed, inertial.seed]
      inertial: { from: inertial.edges, optional: true }
  inertial:
    inputs:
      seen: { from: tracker.seen, delay: 1, optional: true }
      calibration: { from: source.calibration, optional: true }
  bundle:
    params: { final_refinement: true }
    inputs:
      gravity: inertial.gravity
      imu: { from: source.imu, optional: true, unless_rewired: [inertial.imu] }
  deformation:
    params: { bend_to_level: false, max_nodes: 256 }
  mesh:
    use: output.mesh
    inputs: { pose: fusion.pose, applied: fusion.applied, map: fusion.map }
