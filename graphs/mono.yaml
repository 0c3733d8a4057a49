version: 1
about: Tracks one camera in six degrees of freedom, and maps as multiscale does, up to scale.
extend: multiscale
nodes:
  source:
    params: { poses: null }
  tracker:
    use: tracker.mono
    inputs: { frame: source.frame }
  sweep:
    inputs: { pose: tracker.pose, correction: tracker.correction }
  fusion:
    params: { max_unfit: 0.1 }
  saved:
    params: { given_poses: false }
  locate:
    params: { freedom: scaled }
    inputs: { pose: tracker.pose, correction: tracker.correction }
