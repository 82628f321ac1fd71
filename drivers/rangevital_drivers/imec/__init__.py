"""Raw FMCW cubes that a TOML file describes, such as those of the imec Mercurius."""
