version: 1
about: One camera's video to a 3D mesh. It needs no calibration.
extend: posed
stages: [lens, survey, depth, map]
nodes:
  source:
    params: { kind: mono, guess_camera: true, poses: null, imu: true, odometry: true }

  # The first pass finds a rough focal length, if there is no calibration.
  focal:
    use: structure.focal_length
    stage: lens
    inputs:
      frame: source.frame
      mask: [{ from: source.mask, optional: true }]
      sensor: { from: source.calibration, optional: true }

  # The second finds the lens, the path and its scale.
  features:
    use: structure.mono_features
    stage: survey
    inputs:
      frame: source.frame
      mask: [{ from: source.mask, optional: true }]
      lens: { from: focal.calibration, optional: true }
  corners:
    use: structure.corners
    stage: survey
    inputs: { keyframes: features.keyframes }
  places:
    use: structure.places
    stage: survey
    inputs:
      keyframes: { from: corners.keyframes, optional: true }
  verifier:
    use: structure.verifier
    stage: survey
    inputs:
      keyframes: { from: corners.keyframes, optional: true }
      candidates: [{ from: places.candidates, optional: true }]
      pose: features.pose
      applied: features.applied
  bundle:
    use: structure.batch
    stage: survey
    inputs:
      frames: features.frames
      pose: features.pose
      applied: features.applied
      loops: [{ from: verifier.edges, optional: true }]
      sensor: { from: source.calibration, optional: true }
      imu: { from: source.imu, optional: true }
      robot: { from: source.odometry, optional: true }
      odometry: { from: odometry.edges, optional: true }
  # It is idle without --odometry or a phone's own poses.
  odometry:
    use: odometry.edges
    stage: survey
    inputs:
      pose: { from: source.pose, optional: true }
      phone: { from: source.phone, optional: true }
      robot: { from: source.odometry, optional: true }
  # So that a run which is stopped early still leaves its trajectory.
  path:
    use: output.trajectory
    stage: survey
    inputs: { pose: features.pose, applied: bundle.applied }
  camera:
    use: output.camera
    stage: survey
    inputs:
      camera: { from: source.camera, optional: true }
      calibration: { from: bundle.calibration, optional: true }

  # The third finds depth.
  views:
    use: depth.views
    stage: depth
    inputs: { frame: source.frame, solution: bundle.solution }
  sweep:
    use: depth.multiview
    stage: depth
    inputs:
      view: views.view
      solution: bundle.solution
      mask: [{ from: source.mask, optional: true }]

  # The last fuses it, as for a depth camera.
  replay:
    use: depth.replay
    inputs: { frame: source.frame, solution: bundle.solution, maps: sweep.maps }
  prepare:
    # The sweep has limited the range already.
    params: { near_m: 0.0001, far_m: 10000, binning: 1 }
    inputs: { frame: replay.frame, pose: null, mask: null, calibration: null }
  fusion:
    # Depth maps are far apart, and each has been checked against others.
    params: { stable_confidence: 1, snapshot_every: 10 }
    inputs: { pose: replay.pose }
  report:
    inputs:
      loops: { from: bundle.closed, optional: true }
  # A saved map cannot be found from one camera.
  saved: null
  locate: null
