"""Truth: the AC check, the pandapower cross-check and the linearisation error."""
