"""ngspice, supervised."""
