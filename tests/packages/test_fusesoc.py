import pytest

from support.languages import needs_icarus
from support.pages import commands, shell, stand_in
from support.shifting import shifting
from support.wrapping import wrapped

pytestmark = [pytest.mark.slow, needs_icarus]

USER = """CAPI=2:
name: ::board:0
filesets: {rtl: {files: [board.v], file_type: verilogSource, depend: ["::audio_lowpass"]}}
targets: {sim: {filesets: [rtl], toplevel: board, flow: sim, flow_options: {tool: icarus}}}
"""


def test_the_page_works_and_a_wrong_core_fails_each_target(tmp_path):
    design = stand_in(tmp_path, ports="axi", tlast=True)._design
    export, lint, sim = commands("fusesoc.md")
    code, said = shell(tmp_path, [export, lint, sim])
    assert code == 0 and "PASS: 2000 samples are bit-exact" in said, said

    (tmp_path / "cores/board.core").write_text(USER)
    (tmp_path / "cores/board.v").write_text("module board; audio_lowpass filter(); endmodule\n")
    code, said = shell(tmp_path, [sim.replace("audio_lowpass", "board")])
    assert code == 0, said

    source = tmp_path / "cores/audio_lowpass/audio_lowpass.v"
    sound = source.read_text()
    source.write_text(sound.replace("endmodule", "wire [1:0] odd = 3'd5;\nendmodule"))
    code, said = shell(tmp_path, [lint])
    assert code != 0 and "WIDTH" in said, said
    inner = sound.replace("module audio_lowpass", "module inner")
    source.write_text(wrapped(design, inner, {"m_axis_tlast": "!$"}))
    code, said = shell(tmp_path, [sim])
    assert code != 0 and "FAIL" in said, said


def test_a_core_that_changes_the_rate_passes_both_targets(tmp_path):
    shifting("sender").export("fusesoc", tmp_path / "cores/toy")
    _, *targets = (line.replace("audio_lowpass", "toy") for line in commands("fusesoc.md"))
    code, said = shell(tmp_path, targets)
    assert code == 0 and "samples are bit-exact" in said, said
