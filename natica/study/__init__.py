"""Finding inputs, reading tables and images, naming and writing outputs."""
