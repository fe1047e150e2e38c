"""An `Arithmetic` interpreted by APyTypes, which aligns, rounds and saturates by its own rules."""

from apytypes import APyFixed, OverflowMode, QuantizationMode

from iirforge.quant.fixed.formats import Overflow, Rounding

ROUNDING = {Rounding.FLOOR: QuantizationMode.TRN, Rounding.NEAREST: QuantizationMode.RND}


def fixed(integer, form):
    return APyFixed(int(integer) % (1 << form.bits), bits=form.bits, frac_bits=form.frac_bits)


def integer(value):
    bits = value.to_bits()
    return bits - (bits >> (value.bits - 1) << value.bits)


class Oracle:
    """One channel. `unclipped` has each sum at the latest sample, before saturation."""

    def __init__(self, arithmetic):
        self.arithmetic = arithmetic
        self.state = {d.name: fixed(0, arithmetic.format(d.name)) for d in arithmetic.graph.delays}
        self.saturated = False
        self.unclipped = {}
        self.tune(arithmetic.register.reset)

    def tune(self, word):
        law = self.arithmetic.law
        integers = law.integers(self.arithmetic.register.unpack([word]))
        self.coefficients = {name: fixed(n[0], law.format(name)) for name, n in integers.items()}

    def step(self, sample):
        graph, formats = self.arithmetic.graph, self.arithmetic.formats
        lanes = zip(graph.inputs, sample if graph.input_lanes > 1 else [sample], strict=True)
        values = {name: fixed(n, formats[name]) for name, n in lanes} | self.state
        for node in graph.sums:
            total = None
            for term in node.terms:
                value = values[term.source]
                if term.coefficient:
                    value = value * self.coefficients[term.coefficient]
                value = value << term.shift if term.shift >= 0 else value >> -term.shift
                value = value if term.sign > 0 else -value
                total = value if total is None else total + value
            form = formats[node.name]
            rounded = total.cast(
                int_bits=max(total.int_bits, form.int_bits) + 1,
                frac_bits=form.frac_bits,
                quantization=ROUNDING[form.rounding],
            )
            values[node.name] = rounded.cast(
                int_bits=form.int_bits, frac_bits=form.frac_bits, overflow=OverflowMode.SAT
            )
            if form.limits:
                low, high = (fixed(limit, form) for limit in form.limits)
                values[node.name] = min(max(values[node.name], low), high)
            self.unclipped[node.name] = rounded
            if values[node.name] != rounded:
                assert form.overflow is Overflow.SATURATE, f"{node.name} overflowed"
                self.saturated = True
        self.state = {delay.name: values[delay.source] for delay in graph.delays}
        outputs = [integer(values[name]) for name in graph.outputs]
        return outputs if len(outputs) > 1 else outputs[0]

    def run(self, samples, retunes=()):
        words = dict(retunes)
        outputs = []
        for index, sample in enumerate(samples):
            if index in words:
                self.tune(words[index])
            outputs.append(self.step(sample))
        return outputs
