"""One function per subcommand, from paths to paths, and the pipeline that they share."""
