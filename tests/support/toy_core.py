"""The filter `toy_designs.leaky`, in Verilog written by hand: a core that a test can break."""

from jinja2 import Template

SOURCE = """
module toy (
  input clk, input rst,
  input signed [7:0] s_axis_tdata, input s_axis_tvalid, output s_axis_tready,
  output reg signed [7:0] m_axis_tdata, output reg m_axis_tvalid, input m_axis_tready,
{% if ids %}
  input [{{ ids - 1 }}:0] s_axis_tid, output reg [{{ ids - 1 }}:0] m_axis_tid,
{% endif %}
{% if bits %}
  input [{{ bits - 1 }}:0] tune_data, input tune_valid, output tune_ready,
{% endif %}
{% if hardware.per_channel_tuning %}
  input [{{ ids - 1 }}:0] tune_id,
{% endif %}
  output reg saturated
);
  localparam LAST = {{ hardware.channels - 1 }};
  reg signed [11:0] state [0:LAST];
  reg signed [6:0] k [0:LAST];
  reg [15:0] busy;
  integer i;
  wire [7:0] id = {{ "s_axis_tid > LAST ? LAST : s_axis_tid" if ids else 0 }};
  wire signed [19:0] total = (s_axis_tdata <<< 8) + k[id] * state[id];
  wire signed [13:0] wide = total >>> 6;
  wire signed [11:0] next = wide > 2047 ? 2047 : wide < -2048 ? -2048 : wide;
  wire signed [13:0] y = (next + 4) >>> 3;
  wire signed [7:0] out = y > 127 ? 127 : y < -128 ? -128 : y;
  assign s_axis_tready = busy == 0 && (!m_axis_tvalid || m_axis_tready);
{% if bits %}
  wire [5:0] code = tune_data[{{ bits - 1 }}:{{ bits - 6 }}];
  assign tune_ready = busy != 1;
{% endif %}
  always @(posedge clk) begin
    if (busy != 0) busy <= busy - 1;
    if (m_axis_tready) m_axis_tvalid <= 0;
    if (s_axis_tvalid && s_axis_tready) begin
      state[id] <= next;
      m_axis_tdata <= out;
      m_axis_tvalid <= 1;
      {{ "m_axis_tid <= id;" if ids }}
      busy <= {{ hardware.interval - 1 }};
      if (wide != next || y != out) saturated <= 1;
    end
{% if bits %}
    for (i = 0; i <= LAST; i = i + 1)
      if (tune_valid && tune_ready
          {{ "&& i == (tune_id > LAST ? LAST : tune_id)" if hardware.per_channel_tuning }})
        k[i] <= code < 4 ? 4 : code > 56 ? 56 : code;
{% endif %}
    if (rst) begin
      for (i = 0; i <= LAST; i = i + 1) begin
        state[i] <= 0;
        k[i] <= 32;
      end
      {busy, m_axis_tvalid, saturated} <= 0;
      m_axis_tdata <= 0;
      {{ "m_axis_tid <= 0;" if ids }}
    end
  end
endmodule
"""


def write_core(design, folder, old="", new=""):
    """Write the core into `folder`, with `old`, which must occur once, changed to `new`."""
    hardware = design.hardware
    bits = design.arithmetic.register.bits
    text = Template(SOURCE).render(hardware=hardware, ids=hardware.channel_bits, bits=bits)
    if old:
        assert text.count(old) == 1
        text = text.replace(old, new)
    path = folder / "toy.v"
    path.write_text(text)
    return path
