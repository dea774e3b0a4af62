"""The gene matrix: packed or plain, its alleles, and counts over it."""
