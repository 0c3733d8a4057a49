version: 1
about: The graph structure, with GTSAM in place of its back end.
extend: structure
nodes:
  bundle: null
  back_end:
    use: gtsam.back_end
    inputs: { keyframe: features.keyframe, pose: fusion.pose, applied: fusion.applied, verified: verifier.edges }
  deformation:
    use: deformation.poses
    inputs: { constraints: [back_end.constraint] }
