version: 1
about: The graph rgbd, with people found by a model in place of the built-in detection of moving things.
extend: rgbd
nodes:
  movers: null
  people:
    use: people.mask
    inputs: { frame: source.frame }
  prepare:
    inputs: { mask: [source.mask, lighting.mask, people.mask] }
  features:
    inputs: { mask: [source.mask, lighting.mask, people.mask] }
