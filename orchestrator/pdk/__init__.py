"""The open PDKs: what they are called, where they lie on this machine, and how to install them."""
