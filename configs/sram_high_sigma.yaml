# How often does the read path give the wrong data? It takes a weak cell and an amplifier with a
# large offset together, which is too rare for plain Monte Carlo.
circuit: {generator: sram_read_path, rows: 16, view: layout, until: decided}

specs:
  margin: {min: 0}      # negative exactly when the amplifier falls the wrong way

solver: {bypass: true, warm_start: true}   # as `check --tune` advises
method: {name: high-sigma, samples: 4000}
