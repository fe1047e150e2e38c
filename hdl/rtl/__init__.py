"""The Amaranth components: a datapath for each schedule, the tuning register, the bus, the ports.

May import: model.*, quant.*, hdl.schedule.
"""
