"""How work gets done: the compiler, the scheduler, lazy arrays, tables and robust statistics."""
