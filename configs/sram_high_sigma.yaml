# How often does the read path give the wrong data? It takes a weak cell and an amplifier with a
# large offset together, which is too rare for plain Monte Carlo.
circuit: {generator: sram_read_path, rows: 16, view: layout}

specs:
  margin: {min: 0}      # negative exactly when the amplifier falls the wrong way

method: {name: high-sigma, samples: 4000}
