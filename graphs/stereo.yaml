version: 1
about: Surfel SLAM from a stereo rig, indoors or out. With an IMU, z is up.
extend: rgbd
nodes:
  source:
    params: { kind: stereo }
  # These are for a depth camera.
  movers: null
  selfcal: null
  camera: null
  lighting:
    inputs:
      frame: null
      pair: { from: source.pair, optional: true, unless_rewired: [rectify.pair] }
  features:
    params: { landmarks: 300 }
    inputs:
      mask: [{ from: lighting.mask, optional: true }]
      frame: null
      pair: { from: source.pair, optional: true, unless_rewired: [rectify.pair] }
  rectify:
    use: depth.rectify
    inputs:
      pair: source.pair
      skip:
        from: features.sparse
        optional: true
        unless_read: [rectify.pair, matcher.disparity, depth.frame, prepare.frame]
        unless_rewired: [tracker.seeds, tracker.odometry, tracker.odometry_leads]
  matcher:
    use: depth.semi_global
    params: { fill: false }
    inputs: { pair: rectify.pair }
  depth:
    use: depth.triangulate
    inputs: { pair: rectify.pair, disparity: matcher.disparity }
  prepare:
    # The source's masks, colour and noise are not of these frames.
    inputs: { frame: depth.frame, mask: null, colour: null, calibration: null }
  tracker:
    params: { odometry_leads: true }
    inputs:
      seeds: [{ from: features.seed, optional: true }, inertial.seed]
  ferns:
    inputs:
      back_end: { unless_rewired: [deformation.constraints, keyframes.keyframe] }
  fusion:
    params: { max_skipped: 0, stable_confidence: 2 }
  keyframes:
    inputs: { frame: { from: depth.frame, optional: true } }
  bundle:
    inputs:
      keyframe: { from: keyframes.keyframe, optional: true }
      pose: { optional: true }
      anchored: { optional: true }
      applied: { optional: true }
      gravity: { optional: true }
      loops:
        - { from: loops.constraint, optional: true }
        - { from: ferns.constraint, optional: true }
        - { from: locate.constraint, optional: true }
  deformation:
    use: deformation.graph
    params: { bend_to_level: false, max_nodes: 256 }
    inputs:
      constraints: [{ from: bundle.constraint, optional: true }]
  report_photos:
    inputs:
      frame: null
      pair: { from: source.pair, optional: true, unless_rewired: [rectify.pair] }
      masks: [{ from: lighting.mask, optional: true }]
  report:
    inputs: { frame: { from: depth.frame } }
