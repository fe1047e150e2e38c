// A Pmod I2S2 and a rotary encoder, which see nothing of the design but its pins.
//
// Each line of the input is one I2S frame: the ADC's left and right samples, and the encoder's
// closed contacts as a mask of A, B and the switch. Each line of the output is what the DAC took in
// that frame, and the LEDs. A breach of the converters' timing ends the run with a message.
#include <cstdint>
#include <cstdio>
#include <cstdlib>

#include "Vboard.h"

static void require(bool holds, const char *rule) {
    if (!holds) {
        std::fprintf(stderr, "%s\n", rule);
        std::exit(1);
    }
}

// Follows one converter's clocks. `slot` counts the falls of SCLK since LRCK last changed.
struct Clocks {
    int mclk = 0, lrck = 0, sclk = 0, slot = 0, masters = 0;
    bool rose = false, fell = false, turned = false;

    void follow(int new_mclk, int new_lrck, int new_sclk) {
        rose = new_sclk > sclk, fell = new_sclk < sclk, turned = new_lrck != lrck;
        masters += new_mclk > mclk;
        slot += fell;
        if (turned) {
            require(fell, "LRCK must change as SCLK falls");
            require(slot == 32 && masters == 128, "half a frame must be 32 SCLK and 128 MCLK");
            slot = masters = 0;
        }
        mclk = new_mclk, lrck = new_lrck, sclk = new_sclk;
    }
    bool in_sample() const { return slot >= 1 && slot <= 24; }
};

int main() {
    Vboard board;
    Clocks adc, dac;
    int sent[2], contacts, data = 0, age = 0;
    board.a = board.b = board.sw = 1;
    board.eval();
    while (std::scanf("%d %d %d", &sent[0], &sent[1], &contacts) == 3) {
        uint32_t taken[2] = {0, 0};
        board.a = !(contacts & 1), board.b = !(contacts & 2), board.sw = !(contacts & 4);
        for (int clock = 0; clock < 512; clock++) {
            board.clk = 0, board.eval();
            board.clk = 1, board.eval();
            adc.follow(board.ad_mclk, board.ad_lrck, board.ad_sclk);
            dac.follow(board.da_mclk, board.da_lrck, board.da_sclk);
            // The ADC's bit is wrong for 80 ns after SCLK falls, and random outside the sample.
            age = adc.fell ? 0 : age + 1;
            int bit = adc.in_sample() ? sent[adc.lrck] >> (24 - adc.slot) & 1 : std::rand() & 1;
            board.ad_sdout = bit ^ (age < 2);
            require(board.da_sdin == data || dac.fell, "SDIN must change as SCLK falls");
            data = board.da_sdin;
            if (dac.rose && dac.in_sample()) taken[dac.lrck] |= uint32_t(data) << (32 - dac.slot);
        }
        require(adc.turned && dac.turned && !adc.lrck && !dac.lrck, "a frame must be 512 clocks");
        std::printf("%d %d %d\n", int32_t(taken[0]) >> 8, int32_t(taken[1]) >> 8, board.leds);
    }
}
