"""What a model file declares: rates, stages and dispersal kernels. Every engine reads it."""
