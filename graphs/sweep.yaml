version: 1
about: Plane-sweep depth maps from one camera and its poses.txt, and a surfel map from them.
extend: posed
nodes:
  source:
    params: { kind: mono }
  sweep:
    use: depth.sweep
    inputs: { frame: source.frame, pose: source.pose }
  depth:
    use: output.depth
    inputs: { frame: sweep.frame }
  prepare:
    # The sweep has limited the range already.
    params: { near_m: 0.02, far_m: 1000 }
    # The source's masks and noise are not of these frames.
    inputs: { frame: sweep.frame, mask: null, calibration: null }
  fusion:
    # Only keyframes are fused, and each has passed a check against the one before.
    params: { stable_confidence: 2, forget_after: 300, snapshot_every: 10 }
