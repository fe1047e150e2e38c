"""The choices: the order of the sections, the tables, and the width of everything.

May import: model.*, quant.fixed, quant.analysis, quant.design, quant.ranking.
"""
