# ISCAS-85 c432, an interrupt controller of 160 gates, under the default variation.
# It needs `spiceyield pdk install iscas85`, or the circuits in ${PDK_ROOT}/iscas85/.
circuit:
  generator: iscas
  netlist:  # the first that exists
    - ${PDK_ROOT}/iscas85/c432.bench
    - ${PDK_ROOT}/iscas85/c432.v
    - ${PDK_ROOT}/../iscas85/c432.bench

specs:
  leakage: {max: 2.5u}
  delay: {max: 500p}

method: {name: monte-carlo, samples: 10000}
