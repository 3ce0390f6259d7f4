"""A `.control` block read as a program: what one sample runs, draws and measures.

`syntax` makes a tree of the block, and `trace` steps through it without a simulator. `loops` tells
from that trace what differs between a loop's passes, and `sample` cuts one sample out of it.
"""
