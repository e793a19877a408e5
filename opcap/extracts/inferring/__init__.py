"""Working out how a file is to be read, from the settings, a stored reading, its headers and its cells."""
