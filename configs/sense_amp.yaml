# A small sense amplifier, whose offset now and then outweighs its 100 mV of input.
# The generator brings the testbench, the metrics and each transistor's mismatch.
circuit: {generator: sense_amp}

specs:
  margin: {min: 0}      # negative exactly when the decision is wrong
  delay: {max: 50p}

method: {name: monte-carlo, samples: 2000}
