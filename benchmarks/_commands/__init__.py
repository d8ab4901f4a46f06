"""One file a subcommand. Each imports its heavy modules when called, so that --help is quick."""
