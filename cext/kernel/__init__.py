"""The SIMD kernel that simulates, evaluates and repairs candidates."""
