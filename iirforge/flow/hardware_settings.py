"""From a specification to the settings that constrain the core's schedule and ports."""

from iirforge.flow.pace import clocks_per_sample
from iirforge.quant.chips import CHIPS
from iirforge.quant.design import MULTIPLIERS, HardwareSettings
from iirforge.spec import Spec


def hardware(spec: Spec, *, tuned: bool = True) -> HardwareSettings:
    asked, data = spec.hardware, spec.data
    wide, narrow = MULTIPLIERS[asked.device]
    if "multiplier" in asked.model_fields_set:
        narrow, wide = sorted(map(int, asked.multiplier.split("x")))
    per_channel = asked.per_channel_tuning and asked.channels > 1 and tuned
    no_dsp = asked.part and not CHIPS[asked.part].dsp
    return HardwareSettings(
        clocks_per_sample(spec),
        asked.channels,
        (wide, narrow),
        asked.control,
        per_channel,
        ports=asked.ports,
        tlast=asked.tlast,
        rotation=asked.channel_order == "rotation" and asked.channels > 1,
        retune_clocks=asked.retune_clocks,
        max_latency=asked.max_latency,
        tuser_bits=asked.tuser_bits,
        input_format="bipolar" if data.input_bits == 1 else data.input_format,
        output_format=data.output_format,
        clock=asked.clock,
        device=asked.device,
        handshake=asked.handshake,
        part=asked.part,
        max_lut=asked.max_lut,
        max_multipliers=0 if no_dsp else asked.max_multipliers,
        max_bram=asked.max_bram,
    )
