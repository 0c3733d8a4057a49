version: 1
about: The graph icp-fusion, with lone depth pixels dropped first.
extend: icp-fusion
nodes:
  despeckle:
    use: @CRATE@.despeckle
    params: { tolerance: 0.05 }
    inputs: { frame: source.frame }
  prepare:
    inputs: { frame: despeckle.frame }
