"""Combinational logic in static CMOS: its leakage and delay, from ngspice or from fitted cells."""
