"""Yuan: similarity clustering and the vari-gram."""
