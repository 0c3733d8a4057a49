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
  bundle:
    params: { final_refinement: true }
    inputs: { gravity: inertial.gravity }
  deformation:
    params: { bend_to_level: false, max_nodes: 256 }
  mesh:
    use: output.mesh
    inputs: { pose: fusion.pose, applied: fusion.applied, map: fusion.map }
