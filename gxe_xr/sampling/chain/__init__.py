"""One chain, run in blocks. A block takes a packed state, and returns the next one with its draws.

The draws do not depend on where the blocks end. Progress, interruption, checkpoints and extension
all follow from that.
"""
