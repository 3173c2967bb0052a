"""How the pipeline's processes exchange messages and pixels."""
