version: 1
about: Stock nodes between two that were built for version 1 of the ABI.
extend: posed
nodes:
  source: { use: frozen.wall }
  witness:
    use: frozen.witness
    inputs: { view: prepare.frame, poses: [source.pose, { from: fusion.pose, delay: 1 }] }
