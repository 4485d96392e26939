"""The languages in which a graph is written. C and JavaScript share `loops`."""
