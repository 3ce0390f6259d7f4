# A revision of sense_amp.yaml that saves area on the input pair. Did it get worse?
#   spiceyield compare configs/sense_amp.yaml configs/sense_amp_revised.yaml
circuit:
  generator: sense_amp
  fingers: {input: 3}   # was 4

specs:
  margin: {min: 0}
  delay: {max: 50p}

method: {name: monte-carlo, samples: 2000}
