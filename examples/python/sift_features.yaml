version: 1
about: The graph rgbd, with places recognised and verified by SIFT.
extend: rgbd
nodes:
  corners:
    use: sift.features
