# Leakage against delay of ISCAS-85 c17, from cell models fitted to ngspice. Fast dies leak, so
# the two specs fail on different dies.
circuit:
  generator: iscas
  netlist: ../netlists/c17.bench
  fidelity: gates

# This is the generator's default, written out. Three sigma is 20% of the length, 10% of the
# threshold and 8% of the oxide, with half of each variance between dies and half between the
# gates of a die; and 10% of the supply and 40% of 27 °C, for the whole die.
variation:
  parameters:
    vdd: {sigma: 3.3333%, truncate: 3}
  temperature: {sigma: 3.6, truncate: 3}
  devices:
    - match: ["x*"]
      levels:
        die: {sigma: {l: 4.714%, vth: 2.357%, tox: 1.8856%}, truncate: 3}
        group: {sigma: {l: 4.714%, vth: 2.357%, tox: 1.8856%}, truncate: 3}

specs:
  leakage: {max: 70n}
  delay: {max: 39p}

method: {name: monte-carlo, samples: 10000}
