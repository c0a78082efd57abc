"""The tools that the compiled code of images, volumes and video shares.

A kernel is a function that numba compiles to machine code, and that Python code calls.

- `availability` says whether kernels can run here. It is the only module that works without numba.
- `jit` has the decorators that compile kernels and their helpers.
- `caching` and `source_digest` keep compiled kernels on disk.
- `vectors` has the SIMD operations that kernels call, and `codegen` connects them to numba.
- `runs` labels connected components.
"""
