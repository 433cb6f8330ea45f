"""The estimator of section 6.1. Unlike the rest of a study, it has a kernel and reads tables."""
