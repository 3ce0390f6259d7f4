# A 6T cell that must keep 30 mV of static margin, both to hold its bit through a read and to be
# written. About one cell in a billion does not.
circuit: {generator: bit_cell}

specs:
  read_snm: {min: 30m}
  write_margin: {min: 30m}

method: {name: high-sigma, samples: 2500}
