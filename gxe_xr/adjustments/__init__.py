"""What `adjust` adds to the paper's model: a file for each, from the data to its predictions."""
