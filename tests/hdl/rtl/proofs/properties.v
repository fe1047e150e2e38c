// What every core promises at its ports, for the small filter of test_proofs.py.
//
// The first clock is in reset, and from then on every input is free in every clock, reset included.
// Each output that is named for a fault must stay low for ever. Each one named `reaches_` must be
// able to rise, which shows that the case that matters is not left out.
//
// CHANNELS is 1, or 2 with a word for each channel. BUS selects AXI4-Lite. A beat holds LANES
// samples, and the filter looks back LAG beats. A sample waits less than PACE clocks to be taken,
// and a word less than WORD_CLOCKS. The master writes zeros above the low WRITTEN_BITS.
// DIRECT selects a core with no skid buffer, and NEVER_WAITS one with no m_axis_tready.
`define DATA (3 * `LANES)
`define USER (`DATA + 3)
`define TAG (`USER + 2)
module properties (
  input clk, reset, s_axis_tvalid, any_last, s_axis_tid, any_ready, watch,
  input [`DATA - 1:0] s_axis_tdata,
`ifdef BUS
  input [12:0] any_write_address, any_read_address,
  input [36:0] any_write_data,
  input s_axil_bready, s_axil_rready,
`else
  input tune_valid, tune_id,
  input [1:0] tune_data,
`endif
  output lost, dropped, strayed, mixed, misanswered, held_up, late, lemma_fails, invariant_fails,
  output dropped_in_spite_of_lemma, reaches_empty, reaches_stall, reaches_retune
);
  reg started = 0;
  always @(posedge clk) started <= 1;
  wire rst = reset || !started;

  wire s_axis_tready, m_axis_tvalid, m_axis_tid, m_axis_tlast;
  wire [`DATA - 1:0] m_axis_tdata;
  wire [`USER - 1:0] s_axis_tuser, m_axis_tuser;
  wire m_axis_tready = `NEVER_WAITS || any_ready;
  wire enters = s_axis_tvalid && s_axis_tready;
  wire leaves = m_axis_tvalid && m_axis_tready;

  // A filter that looks back two beats is two channels that take turns. TLAST tells them apart.
  reg odd;
  always @(posedge clk) odd <= !rst && odd != enters;
  wire s_axis_tlast = `LAG > 1 ? odd : any_last;
  wire channel = `LAG > 1 ? odd : `CHANNELS > 1 && s_axis_tid;
  wire out_channel = `LAG > 1 ? m_axis_tlast : `CHANNELS > 1 && m_axis_tid;

`ifdef BUS
  // The master does as it likes, but holds what it offers until that is taken.
  wire s_axil_awvalid, s_axil_awready, s_axil_wvalid, s_axil_wready, s_axil_bvalid;
  wire s_axil_arvalid, s_axil_arready, s_axil_rvalid;
  wire [11:0] s_axil_awaddr, s_axil_araddr;
  wire [31:0] s_axil_wdata, s_axil_rdata;
  wire [3:0] s_axil_wstrb;
  wire [1:0] s_axil_bresp, s_axil_rresp;
  offer #(12) aw (clk, rst, any_write_address, s_axil_awready, s_axil_awvalid, s_axil_awaddr);
  wire [36:0] write_data = {any_write_data[36:32], 32'd0} | any_write_data[`WRITTEN_BITS - 1:0];
  offer #(36) w (clk, rst, write_data, s_axil_wready, s_axil_wvalid, {s_axil_wstrb, s_axil_wdata});
  offer #(12) ar (clk, rst, any_read_address, s_axil_arready, s_axil_arvalid, s_axil_araddr);
  wire written = s_axil_awvalid && s_axil_awready;
  wire asked = s_axil_arvalid && s_axil_arready;

  function in_tune(input [11:0] address);
    in_tune = address >= 'h100 && address < 'h100 + 4 * `CHANNELS;
  endfunction
  function [1:0] response(input [11:0] address);
    response = address < 8 || in_tune(address) ? 0 : 2;
  endfunction

  // Each channel's register, as it was written. Any bit above the word clamps it.
  reg [31:0] registers [0:1];
  wire tuned = `CHANNELS > 1 && s_axil_awaddr[2];
  wire [31:0] lanes = {{8{s_axil_wstrb[3]}}, {8{s_axil_wstrb[2]}}, {8{s_axil_wstrb[1]}}, {8{s_axil_wstrb[0]}}};
  wire [31:0] merged = s_axil_wdata & lanes | registers[tuned] & ~lanes;
  wire [1:0] new_word = merged > 3 ? 3 : merged;
  wire retunes = written && in_tune(s_axil_awaddr);
  wire clears = written && s_axil_awaddr[11:2] == 1 && s_axil_wstrb[0] && s_axil_wdata[0];

  // Each request gets one response, which is offered from the next clock until it is taken.
  reg write_owed, read_owed, word_owed;
  reg [1:0] write_response, read_response;
  reg [31:0] word_read;
  always @(posedge clk) begin
    write_owed <= !rst && (written || write_owed && !s_axil_bready);
    read_owed <= !rst && (asked || read_owed && !s_axil_rready);
    if (written) write_response <= response(s_axil_awaddr);
    if (asked) {read_response, word_owed} <= {response(s_axil_araddr), in_tune(s_axil_araddr)};
    if (asked) word_read <= registers[`CHANNELS > 1 && s_axil_araddr[2]];
    if (retunes) registers[tuned] <= merged;
    if (rst) {registers[0], registers[1]} <= {32'd2, 32'd2};
  end
  assign misanswered = rst ? s_axil_bvalid || s_axil_rvalid
      : written != (s_axil_wvalid && s_axil_wready) || written && write_owed || asked && read_owed
      || s_axil_bvalid != write_owed || write_owed && s_axil_bresp != write_response
      || s_axil_rvalid != read_owed || read_owed && s_axil_rresp != read_response
      || read_owed && word_owed && s_axil_rdata != word_read;
  wire word_waits = s_axil_awvalid && s_axil_wvalid && !write_owed && !written, word_changed = 0;
`else
  wire tune_ready;
  wire tuned = `CHANNELS > 1 && tune_id;
  wire [1:0] new_word = tune_data;
  wire retunes = tune_valid && tune_ready, clears = 0;
  assign misanswered = `WORD_CLOCKS > 1 ? tune_ready && rst : tune_ready == rst;
  reg [2:0] last_offer;
  always @(posedge clk) last_offer <= {tuned, tune_data};
  wire word_waits = tune_valid && !tune_ready, word_changed = last_offer != {tuned, tune_data};
`endif

`include "inside.vh"
`ifdef BUS
  toy core (.*, .s_axil_awprot(3'd0), .s_axil_arprot(3'd0), .saturated());
`else
  toy core (.*, .saturated());
`endif
  wire [`TAG - 1:0] tag = {m_axis_tuser, m_axis_tlast, out_channel};
  wire [`TAG + `DATA - 1:0] offer = {tag, m_axis_tdata};

  // Outputs never outnumber inputs. While one is owed, it is offered within LATENCY clocks, and
  // an empty core takes a sample within as many: so a core that does nothing fails too.
  reg [3:0] in_flight;
  reg [$clog2(`LATENCY + 2) - 1:0] waited;
  reg delivered;
  always @(posedge clk) begin
    in_flight <= rst ? 0 : in_flight + enters - leaves;
    waited <= rst || m_axis_tvalid || in_flight == 0 && s_axis_tready ? 0 : waited + 1;
    delivered <= !rst && (delivered || leaves);
  end
  assign lost = !rst && (m_axis_tvalid && in_flight == 0 || waited > `LATENCY || in_flight == 15);
  assign reaches_empty = !rst && delivered && in_flight == 0;

  // A stalled output holds, until reset; and none is offered in reset.
  reg stalled;
  reg [`TAG + `DATA - 1:0] offered;
  always @(posedge clk) {stalled, offered} <= {!rst && m_axis_tvalid && !m_axis_tready, offer};
  assign dropped = rst ? m_axis_tvalid : stalled && !(m_axis_tvalid && offer == offered);
  // A core that answers in one clock holds one sample, so the next one waits at its port.
  wire queued = `LATENCY == 1 ? s_axis_tvalid && !s_axis_tready : in_flight > 1;
  assign reaches_stall = !rst && stalled && offered[2:0] != 0 && queued;

  // Only a stalled output holds a sample up, whatever words come. A word that holds still is taken
  // in time, counted from the last stall. With no skid buffer, a stall acts in its own clock too.
  wire excused = stalled || `DIRECT && m_axis_tvalid && !m_axis_tready;
  reg [$clog2(`PACE + 1) - 1:0] refused;
  reg [$clog2(`WORD_CLOCKS + 1) - 1:0] word_waited;
  wire [7:0] word_age = word_changed ? 1 : word_waited + 1;
  always @(posedge clk) begin
    refused <= rst || excused || s_axis_tready ? 0 : refused + 1;
    word_waited <= rst || excused || !word_waits ? 0 : word_age;
  end
  assign held_up = !rst && refused >= `PACE;
  assign late = !rst && word_waited >= `WORD_CLOCKS;

  // The channel, TLAST and TUSER of one sample come out with it. `watch` is free, so what holds
  // for that sample holds for them all.
  reg watching, overtaken;
  reg [3:0] ahead;
  reg [`TAG - 1:0] its_tag;
  wire due = !rst && watching && ahead == 0 && m_axis_tvalid;
  always @(posedge clk) begin
    if (watching && leaves) ahead <= ahead - 1;
    if (watching && retunes && tuned == its_tag[0] && new_word > its_tag[`TAG - 2 -: 2]) overtaken <= 1;
    if (due && leaves) watching <= 0;
    if (enters && watch && !watching) begin
      {watching, overtaken, ahead} <= {2'b10, in_flight - leaves};
      its_tag <= {s_axis_tuser, s_axis_tlast, channel};
    end
    if (rst) watching <= 0;
  end
  assign strayed = due && tag != its_tag;

  // So TUSER can take to the output what each sample came in with: its value, its channel's last
  // word of an earlier clock, and whether it is the channel's first since a reset or a clear.
  reg [1:0] words [0:1];
  reg [1:0] fresh;
  always @(posedge clk) begin
    if (retunes) words[tuned] <= new_word;
    if (enters) fresh[channel] <= 0;
    if (rst || clears) fresh <= 3;
    if (rst) {words[0], words[1]} <= {2'd2, 2'd2};
  end
  wire [1:0] own_word = words[`CHANNELS > 1 && channel];
  assign s_axis_tuser = {fresh[channel], own_word == 0 ? 2'd1 : own_word, s_axis_tdata};

  // The filter's state is its last output. So if each output follows from its channel's last, with
  // the sample and the word that came in, the whole sequence is the filter's.
  function [`DATA - 1:0] filter(input [`USER - 1:0] user, input [2:0] last_output);
    reg signed [7:0] x, k, sum;
    reg signed [2:0] state;
    integer lane;
    begin
      state = user[`USER - 1] ? 3'd0 : last_output;
      for (lane = 0; lane < `LANES; lane = lane + 1) begin
        x = $signed(user[3 * lane +: 3]);
        k = user[`DATA +: 2];
        sum = (k * x >>> 2 <<< 2) + k * state >>> 2;
        state = sum > 3 ? 3 : sum < -4 ? -4 : sum;
        filter[3 * lane +: 3] = state;
      end
    end
  endfunction
  reg [2:0] outputs [0:1];
  always @(posedge clk) if (leaves) outputs[out_channel] <= m_axis_tdata[`DATA - 1 -: 3];
  assign mixed = !rst && m_axis_tvalid && m_axis_tdata != filter(m_axis_tuser, outputs[out_channel]);
  assign reaches_retune = due && overtaken && !m_axis_tuser[`USER - 1] && outputs[out_channel] != 0;

`include "invariant.vh"
endmodule

// Offers the low bits of `any` when its top bit says so, and holds them until `ready` or reset.
module offer #(parameter BITS = 1) (
  input clk, rst, input [BITS:0] any, input ready, output valid, output [BITS - 1:0] payload
);
  reg waiting;
  reg [BITS - 1:0] held;
  assign {valid, payload} = waiting ? {1'b1, held} : any;
  always @(posedge clk) {waiting, held} <= {!rst && valid && !ready, payload};
endmodule
