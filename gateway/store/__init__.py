"""What survives a restart, on SQLite: a member's schedules and plans, and the operator's journal."""
