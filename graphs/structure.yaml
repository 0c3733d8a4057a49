version: 1
about: Elastic Structure Fusion, surfel SLAM over a sparse skeleton that is bundle-adjusted at loops.
extend: elastic
nodes:
  lighting:
    use: masks.lighting
    inputs:
      frame: { from: source.frame, optional: true }
  movers:
    use: masks.moving
    inputs:
      frame: { from: source.frame, optional: true }
      mask: [{ from: source.mask, optional: true }]
      pose: { from: fusion.pose, delay: 2, optional: true }
      applied: { from: fusion.applied, delay: 2, optional: true }
      calibration:
        - { from: source.calibration, optional: true }
        - { from: selfcal.calibration, delay: 2, optional: true }
  prepare:
    inputs:
      mask:
        - { from: source.mask, optional: true }
        - { from: movers.mask, optional: true }
        - { from: lighting.mask, optional: true }
      colour: { from: lighting.colour, optional: true }
      calibration:
        - { from: source.calibration, optional: true }
        - { from: selfcal.calibration, delay: 1, optional: true }
  features:
    use: structure.features
    inputs:
      frame: source.frame
      mask:
        - { from: source.mask, optional: true }
        - { from: movers.mask, optional: true }
        - { from: lighting.mask, optional: true }
      colour: { from: lighting.colour, optional: true }
      calibration: { from: selfcal.calibration, delay: 1, optional: true }
  selfcal:
    use: structure.calibration
    inputs:
      keyframe: { from: features.keyframe, optional: true }
      seed: { from: features.seed, optional: true }
      sensor: { from: source.calibration, optional: true }
  camera:
    use: output.camera
    inputs:
      camera: { from: source.camera, optional: true }
      calibration: { from: selfcal.calibration, optional: true }
  # It is idle without --odometry or a phone's own poses.
  odometry:
    use: odometry.edges
    inputs:
      pose: { from: source.pose, optional: true }
      phone: { from: source.phone, optional: true }
      robot: { from: source.odometry, optional: true }
  tracker:
    # The features speak for colour too.
    params: { bridge: true, photometric_weight: 8 }
    inputs:
      seeds: [features.seed]
      odometry: [{ from: features.odometry, optional: true }, { from: odometry.edges, optional: true }]
  fusion:
    inputs:
      edges: { from: tracker.edges, optional: true }
      free: { from: movers.free, optional: true }
  ferns:
    inputs:
      features: { from: features.odometry, optional: true }
      back_end: { from: bundle.graph, delay: 1, optional: true }
  keyframes:
    use: structure.keyframes
    inputs:
      keyframe: { from: features.keyframe, optional: true }
      saved: { from: saved.map, optional: true }
  corners:
    use: structure.corners
    inputs:
      keyframes: { from: keyframes.keyframes, optional: true }
  places:
    use: structure.places
    inputs:
      keyframes: { from: corners.keyframes, optional: true }
  verifier:
    use: structure.verifier
    inputs:
      keyframes: { from: corners.keyframes, optional: true }
      candidates: [{ from: places.candidates, optional: true }]
      pose: { from: fusion.pose, optional: true }
      applied: { from: fusion.applied, optional: true }
      saved: { from: saved.map, optional: true }
  bundle:
    use: structure.bundle
    inputs:
      keyframe: features.keyframe
      pose: fusion.pose
      anchored: fusion.anchored
      applied: fusion.applied
      loops: [loops.constraint, ferns.constraint, locate.constraint]
      calibration: { from: selfcal.calibration, optional: true }
      sensor: { from: source.calibration, optional: true }
      verified: { from: verifier.edges, optional: true }
      edges: [{ from: tracker.edges, optional: true }, { from: odometry.edges, optional: true }]
      saved: { from: saved.map, optional: true }
  deformation:
    use: deformation.landmarks
    inputs:
      constraints: [bundle.constraint]
  save:
    inputs:
      graph: { from: bundle.graph, optional: true }
  report_photos:
    inputs:
      masks:
        - { from: source.mask, optional: true }
        - { from: movers.mask, optional: true }
        - { from: lighting.mask, optional: true }
  report:
    inputs:
      loops: { from: bundle.graph, optional: true }
