version: 1
about: Writes down the squares.
nodes:
  source:
    use: test.count
  square:
    use: test.square
    inputs: { number: source.number }
  record:
    use: test.record
    params: { file: numbers.txt }
    inputs: { number: square.number }
