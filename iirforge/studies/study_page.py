"""Writes `study.html`, with a study's figures and its most telling rows."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from iirforge.quant.design import Design
from iirforge.quant.ranking import block_in_bits
from iirforge.report.page import certificate
from iirforge.report.rendering import render
from iirforge.studies import figures, noise, nonlinear, pole_grids, wordlength
from iirforge.studies.findings import Findings
from iirforge.studies.row_arrays import as_rows
from iirforge.studies.structure_cards import cards


def page(design: Design, findings: Sequence[Findings], seed: int) -> str:
    """Write the page of the whole core's `findings`, which come first, and of any stages'."""
    return render(
        "study.html.j2",
        **certificate(design),
        parts=[_part(each) for each in findings],
        seed=seed,
        tile_cost=block_in_bits(design.hardware),
        agreement_db=noise.AGREEMENT_DB,
        settled=nonlinear.SETTLED,
        reach=pole_grids.REACH,
    )


def _part(found: Findings) -> dict[str, Any]:
    dut, names = found.dut, figures.available(found.dut, found.tables)
    return {
        "stage": found.stage,
        "images": {name: _image(figures.draw(name, dut, found.tables)) for name in names},
        "tables": {name: as_rows(table) for name, table in found.tables.items()},
        "answer": found.answer,
        "cards": cards(found.tables),
        "omitted": found.omitted,
        "remarks": dut.remarks,
        "label": dut.label,
        "reset": dut.register.reset,
        "masked": bool((diagram := dut.design.diagram) and (diagram.mask or any(diagram.masks))),
        "state_bits": wordlength.state_bits(dut.design.arithmetic),
    }


def _image(figure: Figure) -> str:
    """Encode a figure as a URL, so that its styles and ids stay apart from the others'.

    The image has no date and no random id.
    """
    image = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "iirforge", "svg.fonttype": "path"}):
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
