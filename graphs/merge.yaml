version: 1
about: Merges saved maps of one place, as `smalti merge` does. Name each with --map.
nodes:
  saved:
    use: maps.replay
  keyframes:
    use: structure.keyframes
    inputs: { keyframe: saved.keyframe, saved: saved.first }
  corners:
    use: structure.corners
    inputs: { keyframes: keyframes.keyframes }
  places:
    use: structure.places
    inputs: { keyframes: corners.keyframes }
  verifier:
    use: structure.verifier
    inputs:
      keyframes: corners.keyframes
      candidates: [places.candidates]
      pose: merge.later
      applied: merge.applied
      saved: saved.first
  bundle:
    use: structure.bundle
    params: { final_refinement: true }
    inputs:
      keyframe: saved.keyframe
      pose: merge.later
      applied: merge.applied
      verified: verifier.edges
      edges: [saved.edges]
      saved: saved.first
  merge:
    use: maps.merge
    inputs:
      maps: saved.maps
      constraint: { from: bundle.constraint, delay: 1 }
      found: { from: bundle.graph, delay: 1 }
  trajectory:
    use: output.trajectory
    inputs: { pose: merge.pose, applied: merge.applied }
  map:
    use: output.map
    inputs: { pose: merge.pose, applied: merge.applied, map: merge.map }
  mesh:
    use: output.mesh
    inputs: { pose: merge.pose, applied: merge.applied, map: merge.map }
  picture:
    use: output.picture
    inputs: { pose: merge.pose, applied: merge.applied, map: merge.map }
  report:
    use: output.report
    inputs:
      pose: merge.pose
      applied: merge.applied
      map: merge.map
      saved: { from: saved.first, optional: true }
      merged: { from: saved.keyframe, optional: true }
      loops: { from: merge.graph, optional: true }
