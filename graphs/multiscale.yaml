version: 1
about: A height map with detail where the camera came close, from one camera and its poses.txt.
nodes:
  source:
    use: source.recording
    params: { kind: mono, scene: relief, poses: poses.txt }
  sweep:
    use: depth.sweep
    params: { map_spacing: 0.1 }
    inputs: { frame: source.frame, pose: source.pose }
  # Without --map, `saved` is idle and `locate` passes everything on.
  saved:
    use: maps.load
    params: { kind: heights, given_poses: true }
    inputs:
      pose: { from: fusion.pose, delay: 1 }
      applied: { from: fusion.applied, delay: 1 }
  locate:
    use: loops.saved_heights
    inputs: { saved: saved.map, frame: sweep.frame, pose: source.pose }
  fusion:
    use: fusion.multiscale
    inputs: { saved: saved.map, frame: locate.frame, pose: locate.pose, correction: locate.correction }
  save:
    use: maps.save
    inputs: { saved: saved.map, frame: locate.frame, pose: fusion.pose, applied: fusion.applied, heights: fusion.map }
  trajectory:
    use: output.trajectory
    inputs: { pose: fusion.pose, applied: fusion.applied }
  map:
    use: output.heights
    inputs: { map: fusion.map }
  verdict:
    use: output.verdict
    inputs:
      pose: { from: fusion.pose, optional: true }
      applied: { from: fusion.applied, optional: true }
  report_photos:
    use: output.photos
    inputs:
      frame: { from: source.frame, optional: true }
  report:
    use: output.report
    inputs:
      frame: { from: source.frame, latest: true }
      pose: fusion.pose
      applied: fusion.applied
      heights: fusion.map
      photo: { from: report_photos.photo, optional: true }
      saved: { from: saved.map, optional: true }
