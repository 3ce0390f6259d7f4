# The narrowest 6T cell that keeps 50 mV of read and write margin at 6σ.
#   spiceyield size configs/sram_bit_cell_sizing.yaml
circuit: {generator: bit_cell}

specs:
  read_snm: {min: 50m}
  write_margin: {min: 50m}

target: {sigma: 6}
method: {name: high-sigma}

design:
  parameters:
    pull_down: {min: 80n, max: 600n, step: 5n}
    access: {min: 80n, max: 400n, step: 5n}
    pull_up: {min: 80n, max: 400n, step: 5n}
  minimize: pull_down + access + pull_up
