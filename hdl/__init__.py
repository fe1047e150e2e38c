"""From a design to a schedule, an Amaranth component and Verilog. Internal."""
