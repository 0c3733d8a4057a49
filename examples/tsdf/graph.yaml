version: 1
about: The stock tracker and outputs, round a TSDF in place of the surfels.
extend: icp-fusion
nodes:
  tracker:
    use: tracker.dense
  fusion:
    use: tsdf.fusion
    inputs: { saved: null, join: null, place: null }
  surface:
    use: tsdf.surface
    inputs: { volume: fusion.volume }
  # A TSDF is not saved to map.smalti, and applies no corrections.
  saved: null
  locate: null
  save: null
  trajectory:
    inputs: { applied: null }
  map:
    inputs: { applied: null, map: surface.map }
  picture:
    inputs: { applied: null, map: surface.map }
  report:
    inputs: { applied: null, map: surface.map }
