# ISCAS-85 c7552, an adder and comparator of 3,512 gates, with over 10,000 variables.
# It needs `spiceyield pdk install iscas85`, or the circuits in ${PDK_ROOT}/iscas85/.
circuit:
  generator: iscas
  netlist:  # the first that exists
    - ${PDK_ROOT}/iscas85/c7552.bench
    - ${PDK_ROOT}/iscas85/c7552.v
    - ${PDK_ROOT}/../iscas85/c7552.bench

specs:
  leakage: {max: 50u}
  delay: {max: 640p}  # nominally 416 ps as .bench, and 583 ps as the resynthesised .v

method: {name: monte-carlo, samples: 10000}
