# The read path of sram_schematic.yaml, with the resistance and capacitance of its wires.
circuit: {generator: sram_read_path, rows: 16, view: layout, until: decided}

specs:
  correct: {min: 1}
  delay: {max: 65.7p}   # from the word line to the output
  swing: {min: 121m}    # between the bit lines, when the amplifier fires

solver: {bypass: true, warm_start: true}   # as `check --tune` advises
method: {name: monte-carlo, samples: 1000}
