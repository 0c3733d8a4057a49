version: 1
about: Offline surfel mapping, with COLMAP's poses as priors on dense odometry.
extend: icp-fusion
stages: [survey, map]
nodes:
  # The first pass: dense odometry and sparse priors, in one factor graph.
  local_prepare:
    use: depth.prepare
    stage: survey
    inputs:
      frame: source.frame
      pose: { from: tracker.pose, delay: 1 }
      mask: [{ from: source.mask, optional: true }]
      calibration: [{ from: source.calibration, optional: true }]
  tracker:
    use: tracker.dense
    stage: survey
    inputs:
      frame: local_prepare.frame
      model: { from: local_map.prediction, delay: 1 }
      place: null
  local_map:
    use: fusion.surfels
    stage: survey
    # Odometry must not meet the old, drifted surfels when it comes back to them.
    params: { inactive_after: 200 }
    inputs: { frame: local_prepare.frame, pose: tracker.pose }
  priors:
    use: sfm.colmap
    stage: survey
    inputs: { frame: source.frame, odometry: local_map.pose }
  solve:
    use: sfm.solve
    stage: survey
    inputs: { odometry: local_map.pose, priors: priors.priors }

  # The second pass: fusion from the solved poses.
  replay:
    use: sfm.replay
    inputs: { frame: source.frame, solution: solve.solution }
  prepare:
    inputs: { pose: replay.pose }
  fusion:
    params: { max_skipped: 0 }
    inputs: { pose: replay.pose }
