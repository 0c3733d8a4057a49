version: 1
about: Surfel SLAM from a stereo rig. With an IMU it is GravityFusion, and z is up.
extend: gravity
nodes:
  source:
    params: { kind: stereo, require_imu: false, imu: true }
  rectify:
    use: depth.rectify
    inputs: { pair: source.pair }
  matcher:
    use: depth.semi_global
    params: { fill: false }
    inputs: { pair: rectify.pair }
  depth:
    use: depth.triangulate
    inputs: { pair: rectify.pair, disparity: matcher.disparity }
  prepare:
    # The source's masks and noise are not of these frames.
    inputs: { frame: depth.frame, mask: null, calibration: null }
  mesh:
    use: output.mesh
    inputs: { pose: fusion.pose, applied: fusion.applied, map: fusion.map }
  report:
    inputs: { frame: { from: depth.frame } }
