"""The public methods that the driver runs. Each only holds its options and assembles parts."""
