"""Functions with the names and signatures of torch functions, which run compiled pipelines instead."""
