"""The Pyomo model of a cascade, and the compiler that turns it into arrays."""
