"""The running gateway and the operator: folders, wiring, dispatch and status."""
