"""Other people's models, each in a process of its own: mosaik simulators and FMUs."""
