# An SRAM read path before layout. sram_layout.yaml has the same specs and the same draws.
circuit: {generator: sram_read_path, rows: 16, view: schematic, until: decided}

specs:
  correct: {min: 1}
  delay: {max: 65.7p}   # from the word line to the output
  swing: {min: 121m}    # between the bit lines, when the amplifier fires

solver: {bypass: true, warm_start: true}   # as `check --tune` advises
method: {name: monte-carlo, samples: 1000}
