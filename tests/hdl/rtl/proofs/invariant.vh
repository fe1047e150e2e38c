// What makes `lost`, `strayed` and `mixed` inductive. All of it is proved; none is taken on trust.
//
// inside.vh describes the engine, as it is in any clock in which it is `quiet`. It has PLACES that
// can be `occupied` by a sample, the oldest first, each with one of `tags`. In the first DONE of
// them the sample has one of `results`. `states` has each channel's state.

reg [3:0] count;
reg [2:0] latest [0:1];
reg [1:0] awaited, needed;
reg [`TAG - 1:0] at;
reg sound;
integer i;
always @* begin
  {count, awaited, sound} = 1;
  {latest[0], latest[1]} = {outputs[0], outputs[1]};
  needed = ~fresh;
  for (i = 0; i < `PLACES; i = i + 1) begin
    at = tags[`TAG * i +: `TAG];
    if (occupied[i]) begin
      // The watched sample is behind as many as the ports say.
      if (watching && ahead == count && at != its_tag) sound = 0;
      count = count + 1;
      if (i < `DONE) begin
        // Each result follows from the one before it in its channel.
        if (results[`DATA * i +: `DATA] != filter(at[`TAG - 1:2], latest[at[0]])) sound = 0;
        latest[at[0]] = results[`DATA * (i + 1) - 1 -: 3];
      end else if (!awaited[at[0]]) begin
        awaited[at[0]] = 1;
        needed[at[0]] = !at[`TAG - 1];
      end
    end
  end
  if (count != in_flight || watching && ahead >= count) sound = 0;
  // If a channel's next sample will read its state, that is its latest result.
  for (i = 0; i < `CHANNELS * `LAG; i = i + 1)
    if (needed[i] && states[3 * i +: 3] != latest[i]) sound = 0;
end

// The engine is quiet at least once in every LATENCY clocks.
reg [$clog2(`LATENCY + 2) - 1:0] unquiet;
always @(posedge clk) unquiet <= rst || quiet ? 0 : unquiet + 1;

// The lemma is proved first, by itself. The induction may then leave out the traces that break it.
reg excluded = 0;
assign lemma_fails = !rst && !lemma;
always @(posedge clk) excluded <= excluded || lemma_fails;
assign dropped_in_spite_of_lemma = !excluded && !lemma_fails && dropped;
assign invariant_fails = !excluded && !lemma_fails && !rst
    && (lost || strayed || mixed || quiet && !sound || unquiet > `LATENCY);
