"""Three papers, reproduced on the public API alone."""
