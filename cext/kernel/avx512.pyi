from .baseline import BLOCK_SIZE as BLOCK_SIZE
from .baseline import Kernel as Kernel
