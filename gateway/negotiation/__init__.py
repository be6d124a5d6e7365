"""The negotiation protocols as state machines: messages and time in, messages and events out, no I/O."""
