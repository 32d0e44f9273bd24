"""From the program of one sample to LLVM IR for a vector of samples."""
