// Checks the core resonant_lowpass against its C model, through stalls and retunes.
// docs/c_model.md has the commands that run it.
module dpi_bench;
  import resonant_lowpass_dpi::*;

  localparam int SAMPLES = 100000;

  logic clk = 0, rst = 1;
  logic signed [15:0] x;
  logic signed [20:0] y;
  logic [21:0] word;
  logic x_valid = 0, x_ready, y_valid, y_ready = 0, word_valid = 0, word_ready, saturated;

  resonant_lowpass core (
    .clk, .rst, .saturated,
    .s_axis_tdata(x), .s_axis_tvalid(x_valid), .s_axis_tready(x_ready),
    .m_axis_tdata(y), .m_axis_tvalid(y_valid), .m_axis_tready(y_ready),
    .tune_data(word), .tune_valid(word_valid), .tune_ready(word_ready)
  );

  chandle model = resonant_lowpass_dpi_new();
  in_t given;
  out_t result;
  longint expected[$];
  int checked = 0;

  always #5 clk = !clk;

  always @(posedge clk) begin
    rst <= 0;
    // A word governs the samples accepted after it, so a sample in the same clock goes first.
    if (x_valid && x_ready) begin
      given[0] = longint'(x);
      if (resonant_lowpass_dpi_run(model, given, result) == 1) expected.push_back(result[0]);
    end
    if (word_valid && word_ready) resonant_lowpass_dpi_tune(model, word_t'(word));

    if (!rst && y_valid && y_ready) begin
      if (expected.size() == 0) $fatal(1, "output %0d has no input", checked);
      if (longint'(y) != expected[0])
        $fatal(1, "output %0d is %0d, but the model gives %0d", checked, y, expected[0]);
      void'(expected.pop_front());
      checked++;
    end
    if (checked == SAMPLES) begin
      $display("PASS: %0d outputs match the model", checked);
      resonant_lowpass_dpi_free(model);
      $finish;
    end
    if ($time > 100 * SAMPLES) $fatal(1, "the core stopped after %0d outputs", checked);

    if (!x_valid || x_ready) {x_valid, x} <= {$urandom_range(3) != 0, 16'($urandom)};
    if (!word_valid || word_ready) {word_valid, word} <= {$urandom_range(49) == 0, 22'($urandom)};
    y_ready <= $urandom_range(3) != 0;
  end
endmodule
