"""The compiled bit-exact model and the cocotb bench. Internal."""
