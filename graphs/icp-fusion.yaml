version: 1
about: Frame-to-model ICP with point-based fusion. It needs depth alone.
nodes:
  source:
    use: source.recording
  prepare:
    use: depth.prepare
    inputs:
      frame: source.frame
      pose: { from: tracker.pose, delay: 1 }
      mask: [{ from: source.mask, optional: true }]
      calibration: [{ from: source.calibration, optional: true }]
  tracker:
    use: tracker.icp
    inputs:
      frame: prepare.frame
      model: { from: fusion.prediction, delay: 1 }
      place: { from: locate.place, delay: 1 }
  fusion:
    use: fusion.surfels
    inputs:
      frame: prepare.frame
      pose: tracker.pose
      saved: saved.map
      join: { from: locate.join, delay: 1 }
      own_pending: { from: fusion.pending, delay: 1, optional: true }
      place: { from: locate.place, delay: 1 }
  # `saved` and `locate` are idle without --map.
  saved:
    use: maps.load
    inputs:
      pose: { from: fusion.pose, delay: 1 }
      applied: { from: fusion.applied, delay: 1 }
  locate:
    use: loops.saved
    inputs:
      saved: saved.map
      frame: prepare.frame
      pose: fusion.pose
      anchored: fusion.anchored
      applied: fusion.applied
  save:
    use: maps.save
    inputs:
      saved: saved.map
      saved_edges: { from: saved.edges, optional: true }
      view: prepare.frame
      pose: fusion.pose
      applied: fusion.applied
      map: fusion.map
      pending: { from: fusion.pending, optional: true }
  trajectory:
    use: output.trajectory
    inputs: { pose: fusion.pose, applied: fusion.applied }
  map:
    use: output.map
    inputs: { pose: fusion.pose, applied: fusion.applied, map: fusion.map }
  picture:
    use: output.picture
    inputs: { pose: fusion.pose, applied: fusion.applied, map: fusion.map }
  verdict:
    use: output.verdict
    inputs:
      frame: { from: prepare.frame, optional: true }
      pose: { from: fusion.pose, optional: true }
      applied: { from: fusion.applied, optional: true }
      map: { from: fusion.map, optional: true }
      pending: { from: fusion.pending, optional: true }
      graph: { from: bundle.graph, optional: true }
  report_photos:
    use: output.photos
    inputs:
      frame: { from: source.frame, optional: true }
      masks: [{ from: source.mask, optional: true }]
  report:
    use: output.report
    inputs:
      frame: { from: source.frame, latest: true }
      prediction: { from: fusion.prediction, latest: true }
      pose: fusion.pose
      applied: fusion.applied
      map: fusion.map
      photo: { from: report_photos.photo, optional: true }
      saved: { from: saved.map, optional: true }
