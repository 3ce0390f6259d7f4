# The sense amplifier in gf180's 3.3 V transistors, with the PDK's own mismatch.
# It needs `spiceyield pdk install gf180`, or a gf180 of your own.
circuit: {generator: sense_amp, pdk: gf180}

parameters: {vbl: 3.25}

specs:
  margin: {min: 0}

method: {name: monte-carlo, samples: 1000}
