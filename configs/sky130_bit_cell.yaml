# The bit cell in sky130's 1.8 V logic transistors, with the PDK's own mismatch.
# PDK_ROOT is the folder that holds sky130/.
circuit:
  generator: bit_cell
  models:
    library: ${PDK_ROOT}/sky130/combined_models/continuous/sky130.lib.spice
    section: tt_mm
    nmos: sky130_fd_pr__nfet_01v8
    pmos: sky130_fd_pr__pfet_01v8
    subcircuits: true
    scale: 1u
    length: 150n
    min_width: 420n
    supply: 1.8

specs:
  read_snm: {min: 250m}
  write_margin: {min: 250m}

method: {name: monte-carlo, samples: 2000}
