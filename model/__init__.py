"""Real numbers: prototypes, mappings, structures as signal-flow graphs, and tuning laws."""
