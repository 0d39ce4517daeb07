"""The network: its typed model, the readers, its topology and the wrapper around OpenDSS."""
