"""The command line. Each module parses, calls the library and prints; numerical imports wait until a command runs."""
