"""What is not the library: the paper's claims, pages, benchmarks and validation."""
