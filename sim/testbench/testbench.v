// ${mark}
// Sends frames through ${core}, and compares each pixel with the result of unspeck's model.
// It prints PASS, or the first fault and ends with a non-zero status. Run it with either of:
//
//   $ iverilog -o ${core}_tb ${files} && vvp ${core}_tb
//   $ verilator --binary --top-module ${core}_tb ${files} && obj_dir/V${core}_tb

`ifndef VERILATOR
`timescale 1ns / 1ps
`endif

module ${core}_tb;
  localparam WIDTH = ${width}, HEIGHT = ${height}, LANES = ${lanes}, PIXEL = ${pixel_bits};
  localparam BEATS = ${beats};  // that must come out
  localparam PATIENCE = ${patience};  // cycles in which nothing moves

  // The results and then the stimulus, 8 words a row. A word is {count, tags, data}.
  // The tags are {a flag for each of 4 pixels, ended, valid, tlast or hsync, tuser or vsync}.
  localparam WORD = ${word_bits}, DATA = WORD - 16;
  reg [8*WORD-1:0] vectors [0:${rows}-1];
  function [WORD-1:0] word(input integer index);
    word = vectors[index / 8][(7 - index % 8) * WORD +: WORD];
  endfunction

${wires}

  ${core} core (
${connections}
  );

  reg clock = 0, out_of_reset = 0, started = 0;
  reg [31:0] dice = 32'h2545F491;
  integer cycle = 0;
  always #5 clock = !clock;
  assign aclk = clock;
  assign aresetn = out_of_reset;
  always @(posedge aclk) begin
    cycle <= cycle + 1;
    out_of_reset <= cycle >= 15;
    dice <= dice * 32'd1664525 + 32'd1013904223;
  end
//@if has.register_clock
  assign s_axi_aclk = clock;
  assign s_axi_aresetn = out_of_reset;
//@endif
//@if has.input_clock

  reg slower_clock = 0;
  always #7 slower_clock = !slower_clock;
  assign ${input_clock} = slower_clock;
//@endif

  task fail_on(input [8*48-1:0] fault);
    begin
      $display("FAIL: %0s, in cycle %0d", fault, cycle);
      $fatal(1);
    end
  endtask

${sources}
  wire all_sent = ${all_sent};

//@if has.ports
${ties}
  always @(posedge aclk) started <= cycle >= 31;
//@endif
//@if has.ports and has.store
  reg [1:0] sent_for = 0;
  always @(posedge aclk) sent_for <= {sent_for[0], all_sent};
  assign flush = sent_for == 2'b01;
//@endif
//@if has.registers
  // The registers' set-up. Any further access waits until all frames are sent.
  localparam READ = 1'b0, WRITE = 1'b1, SET_UP = ${set_up}, STEPS = ${steps};
  function [40:0] access(input integer number);
    case (number)
${accesses}
      default: access = 0;
    endcase
  endfunction
  integer step = 0;
  reg busy = 0, address_due = 0, data_due = 0;
  wire [40:0] now = access(step);
  assign {s_axi_awaddr, s_axi_wdata, s_axi_wstrb, s_axi_araddr} = {now[39:0], 4'hF, now[39:32]};
  assign {s_axi_awvalid, s_axi_arvalid} = {address_due && now[40], address_due && !now[40]};
  assign {s_axi_wvalid, s_axi_bready, s_axi_rready} = {data_due, dice[20], dice[20]};
  always @(posedge aclk) begin
    if (!busy && cycle >= 31 && step < (all_sent ? STEPS : SET_UP))
      {busy, address_due, data_due} <= {2'b11, now[40]};
    if (s_axi_awvalid && s_axi_awready || s_axi_arvalid && s_axi_arready) address_due <= 0;
    if (s_axi_wvalid && s_axi_wready) data_due <= 0;
    if (busy && dice[20] && (s_axi_bvalid || s_axi_rvalid)) begin
      if (now[40] == READ && s_axi_rdata !== now[31:0]) begin
        $display("FAIL: register 0x%h reads %h, not %h", now[39:32], s_axi_rdata, now[31:0]);
        $fatal(1);
      end
      busy <= 0;
      step <= step + 1;
    end
    started <= step >= SET_UP;
  end
//@endif
//@if has.store

  // The frame store: an AXI4 memory that stalls, and serves one burst at a time each way.
  localparam STORE_BASE = ${store_base}, STORE_BYTES = ${store_bytes}, STEP = ${store_bits} / 8;
  reg [8*STEP-1:0] store [0:STORE_BYTES/STEP-1], read_word = 0;
  reg writing = 0, answering = 0, offering = 0;
  reg [8:0] unread = 0;
  integer write_at = 0, read_at = 0, place;
  initial for (place = 0; place < STORE_BYTES / STEP; place = place + 1) store[place] = 0;
  assign {m_axi_awready, m_axi_wready} = {!writing && !answering, writing && |dice[22:21]};
  assign {m_axi_bid, m_axi_bresp, m_axi_bvalid} = {3'd0, answering};
  assign m_axi_arready = unread == 0 && !offering;
  assign {m_axi_rid, m_axi_rresp, m_axi_rvalid} = {3'd0, offering};
  assign {m_axi_rdata, m_axi_rlast} = {read_word, unread == 0};
  always @(posedge aclk) if (aresetn) begin
    if (m_axi_awvalid && m_axi_awready) begin
      if (m_axi_awaddr - STORE_BASE >= STORE_BYTES) fail_on("a write is outside the frame store");
      write_at <= (m_axi_awaddr - STORE_BASE) / STEP;
      writing <= 1;
    end
    if (m_axi_bready) answering <= 0;
    if (m_axi_wvalid && m_axi_wready) begin
      store[write_at] <= m_axi_wdata;
      write_at <= write_at + 1;
      {writing, answering} <= {!m_axi_wlast, m_axi_wlast};
    end
    if (m_axi_arvalid && m_axi_arready) begin
      read_at <= (m_axi_araddr - STORE_BASE) / STEP;
      unread <= m_axi_arlen + 9'd1;
    end
    if (m_axi_rready) offering <= 0;
    if (unread != 0 && (!offering || m_axi_rready) && |dice[24:23]) begin
      {offering, read_word} <= {1'b1, store[read_at]};
      read_at <= read_at + 1;
      unread <= unread - 1;
    end
  end
//@endif

//@if has.stream
  // The sink stalls at random. Before a source that cannot wait, it does so only a little.
  integer stalls = 0;
  assign m_axis_tready = stalls >= ${stalls_a_line} || |dice[31:30] && cycle % 512 < 448;
  wire arrives = aresetn && m_axis_tvalid !== 0 && m_axis_tready;
  wire [5:0] flags = {${changed}, m_axis_tlast, m_axis_tuser};
  wire [DATA-1:0] data = m_axis_tdata;
  always @(posedge aclk)
    if (arrives && m_axis_tlast) stalls <= 0;
    else if (m_axis_tvalid && !m_axis_tready) stalls <= stalls + 1;
//@endif
//@if has.video
  // The core learns the line period from the first frame, so that frame is not checked.
  reg arrives = 0, is_first = 0;
  reg [3:0] changed = 0;
  reg [DATA-1:0] data = 0;
  wire [5:0] flags = {changed, !(${de}), is_first};
  always @(posedge aclk) begin
    arrives <= (${de}) !== 1'b0 && !vid_in_tags[3];
    if (arrives || (${vsync})) is_first <= !arrives;
    {changed, data} <= {${changed}, ${video_data}};
  end
//@endif

//@if has.counts
${count_watches}
//@endif
  integer beat = 0, quiet = 0, lane;
  reg [WORD-1:0] wanted;
  always @(posedge aclk)
    if (aresetn) begin
      if (arrives || ${sending}) quiet <= 0;
      else quiet <= quiet + 1;
      if ((word(0) != 0) !== 1'b1) fail_on("the vectors are missing");
${faults}
      if (arrives && beat < BEATS) begin
        wanted = word(beat);
        if (data !== wanted[DATA-1:0] || flags !== {wanted[DATA+4 +: 4], wanted[DATA +: 2]}) begin
          lane = 0;
          while (lane < LANES - 1 && data[lane*PIXEL +: PIXEL] === wanted[lane*PIXEL +: PIXEL])
            lane = lane + 1;
          $display("FAIL: frame %0d, row %0d, column %0d is %h with flags %b, not %h with %b",
            ${first_frame} + beat * LANES / WIDTH / HEIGHT, beat * LANES / WIDTH % HEIGHT,
            beat * LANES % WIDTH + lane, data[lane*PIXEL +: PIXEL], flags,
            wanted[lane*PIXEL +: PIXEL], {wanted[DATA+4 +: 4], wanted[DATA +: 2]});
          $fatal(1);
        end
        beat <= beat + 1;
      end
//@if has.frames
      if (arrives && beat == BEATS) fail_on("more came out than went in");
      if (all_sent && beat == BEATS && changed_count !== ${changed_count})
        fail_on("changed_count is wrong");
//@endif
      if (quiet == PATIENCE) fail_on("the core has stopped");
      if (all_sent && beat == BEATS && quiet >= 100) begin
//@if has.counts
${count_checks}
//@endif
        $display("PASS: %0d pixels are as the model gives them", BEATS * LANES);
        $finish;
      end
    end

  initial begin
${loading}
  end
endmodule
//@if has.ecp5

`ifndef VENDOR_DP16KD
/* verilator lint_off WIDTH */
${ram}
/* verilator lint_on WIDTH */
`endif
//@endif
