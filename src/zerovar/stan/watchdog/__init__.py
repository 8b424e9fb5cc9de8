"""Running Stan in child processes, for programs whose solvers or loops may never return."""
