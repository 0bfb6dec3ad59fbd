"""The command line: arguments, help, sweeps and what the terminal shows."""
