version: 1
about: The graph rgbd, with places recognised by their thumbnails.
extend: rgbd
nodes:
  places:
    use: thumbnails.places
