# sense_amp_large.yaml after tuning: 138 multipliers, and a tenth of the wrong decisions.
# The first design's run is the prior, so from the folder above this one:
#   spiceyield run configs/sense_amp_large.yaml
#   spiceyield run configs/sense_amp_large_tuned.yaml
circuit:
  generator: sense_amp
  multipliers: true
  fingers: {input: 10, latch: 14, load: 10, tail: 4, precharge: 3, output: 5, enable: 8}

specs:
  margin: {min: 0}

method:
  name: scaled-sigma
  samples: 10000
  scales: [1.6, 2.2, 3.1, 4.3, 6]
  prior: ../runs/sense_amp_large
