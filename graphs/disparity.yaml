version: 1
about: The disparity of a stereo pair, by semi-global matching.
nodes:
  source:
    use: source.recording
    params: { kind: stereo, frames: 1 }
  rectify:
    use: depth.rectify
    inputs: { pair: source.pair }
  matcher:
    use: depth.semi_global
    inputs: { pair: rectify.pair }
  disparity:
    use: depth.disparity_file
    inputs: { disparity: matcher.disparity }
