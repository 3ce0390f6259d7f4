# The first 500 dies of iscas_c17.yaml again, with all 24 transistors in ngspice.
circuit:
  generator: iscas
  netlist: ../netlists/c17.bench
  fidelity: transistor

specs:
  leakage: {max: 70n}
  delay: {max: 39p}

method: {name: monte-carlo, samples: 500}
