"""What the analyses share: a posterior, checked, and its draws in a form to compute with."""
