version: 1
about: The graph rgbd, with places recognised by DINOv2.
extend: rgbd
nodes:
  places:
    use: dinov2.places
