from reservoir_model.system.arrays import Floats, Ints

def total_slopes(
    defined: Ints, inputs: Ints, slopes: Floats, order: Ints, free_columns: Ints, units: Floats
) -> tuple[Floats, Ints, Ints]: ...
