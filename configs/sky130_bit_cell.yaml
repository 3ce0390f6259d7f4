# The bit cell in sky130's 1.8 V logic transistors, with the PDK's own mismatch.
# It needs `spiceyield pdk install sky130`, or a sky130 of your own.
circuit: {generator: bit_cell, pdk: sky130}

specs:
  read_snm: {min: 250m}
  write_margin: {min: 250m}

method: {name: monte-carlo, samples: 2000}
