// Gowin's multiplier and block RAMs, as far as a core's netlist uses them. Yosys has only their
// ports. A RAM here is 9, 18 or 36 bits wide, and its output holds while it is written.
module MULT18X18 (
  input [17:0] A, B, SIA, SIB, input ASIGN, BSIGN, ASEL, BSEL, CE, CLK, RESET, output [35:0] DOUT
);
  wire signed [18:0] a = {ASIGN & A[17], A}, b = {BSIGN & B[17], B};
  assign DOUT = a * b;
endmodule

`define SIXTEEN(n) INIT_RAM_``n``F `EACH, INIT_RAM_``n``E `EACH, INIT_RAM_``n``D `EACH, \
  INIT_RAM_``n``C `EACH, INIT_RAM_``n``B `EACH, INIT_RAM_``n``A `EACH, INIT_RAM_``n``9 `EACH, \
  INIT_RAM_``n``8 `EACH, INIT_RAM_``n``7 `EACH, INIT_RAM_``n``6 `EACH, INIT_RAM_``n``5 `EACH, \
  INIT_RAM_``n``4 `EACH, INIT_RAM_``n``3 `EACH, INIT_RAM_``n``2 `EACH, INIT_RAM_``n``1 `EACH, \
  INIT_RAM_``n``0 `EACH
`define ROWS `SIXTEEN(3), `SIXTEEN(2), `SIXTEEN(1), `SIXTEEN(0)

module block_ram #(parameter [18431:0] INIT = 0, parameter A = 36, B = 36) (
  input clk, input [1:0] enable, write, reset, input [13:0] ada, adb, input [35:0] dia, dib,
  output reg [35:0] doa = 0, dob = 0
);
  reg [8:0] bytes [0:2047];
  initial for (int i = 0; i < 2048; i++) bytes[i] = INIT[9 * i +: 9];
  // The lowest bits of a wide port's address enable its bytes.
  always @(posedge clk) begin
    for (int i = 0; i < A / 9; i++)
      if (enable[0] && !write[0]) doa[9 * i +: 9] <= bytes[ada[13:3] / (A / 9) * (A / 9) + i];
      else if (enable[0] && (A == 9 || ada[i])) bytes[ada[13:3] / (A / 9) * (A / 9) + i] <= dia[9 * i +: 9];
    for (int i = 0; i < B / 9; i++)
      if (enable[1] && !write[1]) dob[9 * i +: 9] <= bytes[adb[13:3] / (B / 9) * (B / 9) + i];
      else if (enable[1] && (B == 9 || adb[i])) bytes[adb[13:3] / (B / 9) * (B / 9) + i] <= dib[9 * i +: 9];
    if (reset[0]) doa <= 0;
    if (reset[1]) dob <= 0;
  end
endmodule

module SPX9 (
  input CLK, CE, OCE, RESET, WRE, input [2:0] BLKSEL, input [13:0] AD, input [35:0] DI,
  output [35:0] DO
);
  parameter READ_MODE = 0, WRITE_MODE = 0, BIT_WIDTH = 36, BLK_SEL = 0, RESET_MODE = "SYNC";
`define EACH = 0
  parameter [287:0] `ROWS;
`undef EACH
`define EACH
  block_ram #({`ROWS}, BIT_WIDTH) ram (CLK, {1'b0, CE}, {1'b0, WRE}, {1'b0, RESET}, AD, 0, DI, 0, DO, );
`undef EACH
endmodule

module DPX9B (
  input CLKA, CEA, OCEA, RESETA, WREA, CLKB, CEB, OCEB, RESETB, WREB, input [2:0] BLKSELA, BLKSELB,
  input [13:0] ADA, ADB, input [17:0] DIA, DIB, output [17:0] DOA, DOB
);
  parameter READ_MODE0 = 0, READ_MODE1 = 0, WRITE_MODE0 = 0, WRITE_MODE1 = 0, BIT_WIDTH_0 = 18,
    BIT_WIDTH_1 = 18, BLK_SEL_0 = 0, BLK_SEL_1 = 0, RESET_MODE = "SYNC";
`define EACH = 0
  parameter [287:0] `ROWS;
`undef EACH
`define EACH
  block_ram #({`ROWS}, BIT_WIDTH_0, BIT_WIDTH_1) ram (
    CLKA, {CEB, CEA}, {WREB, WREA}, {RESETB, RESETA}, ADA, ADB, DIA, DIB, DOA, DOB
  );
endmodule
