"""Sources, vertices and sinks: nodes whose author writes a function of records, and no loop."""
