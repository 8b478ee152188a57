  // The source for ${s} plays each word once more than its count, and holds the last.
  integer ${s}_index = ${start};
  reg [7:0] ${s}_repeats = 0, ${s}_tags = ${first_tags};
  reg [DATA-1:0] ${s}_data_now = 0;
  wire ${s}_done = ${s}_index == ${end};
  wire ${s}_moves = started && !${s}_done && !(${waits});
  always @(posedge ${clock})
    if (${s}_moves && ${s}_repeats != 0) ${s}_repeats <= ${s}_repeats - 1;
    else if (${s}_moves) begin
      {${s}_repeats, ${s}_tags, ${s}_data_now} <= word(${s}_index);
      ${s}_index <= ${s}_index + 1;
    end
${pins}
