# The first of two large sense amplifiers: 134 multipliers with four variables each.
# It decides wrongly about 7 times in 100,000.
circuit:
  generator: sense_amp
  multipliers: true
  fingers: {input: 8, latch: 13, load: 11, tail: 4, precharge: 3, output: 5, enable: 8}

specs:
  margin: {min: 0}

# The scales end at 6: a finger has no effective channel length left at -30 sigma.
method: {name: scaled-sigma, samples: 10000, scales: [1.6, 2.2, 3.1, 4.3, 6]}
