"""The exchange engine for CUDA, in Triton. Importing any module here needs Triton."""
