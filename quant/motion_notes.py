"""What the summary, the report and the head of the Verilog say about a word that moves."""

from iirforge.quant.design import Design


def motion_notes(design: Design) -> list[str]:
    """Say how the word moves, and what is and is not proved while it does."""
    arithmetic, certificate, notes = design.arithmetic, design.certificate, []
    if not (motion := arithmetic.motion):
        return []
    unit = "beats" if design.beat > 1 else "samples"
    if (field := arithmetic.tracked) and (locking := certificate.locking):
        notes.append(
            f"The setting `{field.name}` follows the input's strongest tone from "
            f"{field.quantity(*field.span)}, and each write starts it again. Locking is MEASURED, "
            f"and not proved: it took up to {locking.worst:.3g} s, {locking.coverage}."
        )
    if glide := motion.glide:
        seconds = glide.steps * design.beat / arithmetic.register.sample_rate
        notes.append(
            f"{'Any other' if motion.tracker else 'A'} setting glides to its new code in "
            f"{glide.steps} {unit} of each channel, which is {seconds:.4g} s."
        )
        if certificate.gain_limit:
            notes[-1] += " Words on the way may pass data.max_gain_db, and signals may then clamp."
    if motion.stride > 1:
        notes.append(
            f"The coefficients take time, so the word in force moves every {motion.stride} {unit}, "
            f"and lags by up to {2 * motion.stride}. A write is taken at once. For finer steps, "
            "lower hardware.retune_clocks."
        )
    elif design.hardware.retune_clocks > 1:
        notes.append(
            "A moving word does not wait in this core, whatever hardware.retune_clocks says: its "
            "coefficients are computed for every sample."
        )
    if not certificate.retuning.holds:
        notes.append(
            "Warning: this core's retuning is NOT PROVED, and its word moves by itself. While it "
            "moves, the bounds on overflow and rounding may not hold, and nodes may saturate."
        )
    return notes
