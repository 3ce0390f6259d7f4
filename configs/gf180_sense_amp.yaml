# The sense amplifier in gf180's 3.3 V transistors, with the PDK's own mismatch.
# PDK_ROOT is the folder that holds gf180/.
circuit:
  generator: sense_amp
  models:
    include: ${PDK_ROOT}/gf180/design.ngspice
    library: ${PDK_ROOT}/gf180/sm141064.ngspice
    section: typical
    nmos: nfet_03v3
    pmos: pfet_03v3
    subcircuits: true
    length: 280n
    supply: 3.3

parameters: {sw_stat_global: 0, sw_stat_mismatch: 1, vbl: 3.25}

specs:
  margin: {min: 0}

method: {name: monte-carlo, samples: 1000}
