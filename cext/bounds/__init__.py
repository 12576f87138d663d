"""The kernels of the bounds: the dynamic programme, and planes above point clouds."""
