from .kernel_baseline import BLOCK_SIZE as BLOCK_SIZE
from .kernel_baseline import Kernel as Kernel
