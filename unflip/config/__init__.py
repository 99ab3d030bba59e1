"""Options: their names, the project file, and the typed settings that they are parsed into."""
