version: 1
about: ElasticFusion, surfel SLAM by shape and colour.
extend: icp-fusion
nodes:
  tracker:
    use: tracker.dense
