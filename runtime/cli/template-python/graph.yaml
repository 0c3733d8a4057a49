version: 1
about: The graph icp-fusion, with far depth dropped first.
extend: icp-fusion
nodes:
  clip:
    use: @CRATE@.clip
    params: { far_m: 4 }
    inputs: { frame: source.frame }
  prepare:
    inputs: { frame: clip.clipped }
