# The bit cell in IHP SG13G2's 1.2 V transistors, with the PDK's own mismatch.
# It needs `spiceyield pdk install ihp`, and an ngspice with OSDI.
circuit: {generator: bit_cell, pdk: ihp}

specs:
  read_snm: {min: 200m}
  write_margin: {min: 400m}

method: {name: monte-carlo, samples: 2000}
