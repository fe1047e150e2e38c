"""A cocotb test: the core of examples/pid.toml closes a loop on a plant, through both limits."""

import pickle
from pathlib import Path

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge

from iirforge.sim.bitexact.model import Model

LOW, HIGH, HOLD = -12000, 20000, 130
SETPOINTS = (21_000, 5000, -13_000, -300)
"""The first and the third are beyond what the plant can be driven to."""


@cocotb.test(timeout_time=50, timeout_unit="ms")
async def the_plant_settles_after_each_limit(dut):
    design = pickle.loads(Path("design.pickle").read_bytes())
    model, word = Model(design), design.arithmetic.register.word
    dut.rst.value, dut.m_axis_tready.value = 1, 1
    dut.s_axis_tvalid.value = dut.tune_valid.value = 0
    Clock(dut.clk, 10, "ns").start(start_high=False)
    await ClockCycles(dut.clk, 2)
    dut.rst.value = 0

    async def offer(data, valid, ready, value):
        data.value, valid.value = value, 1
        await RisingEdge(dut.clk)
        while not ready.value:
            await RisingEdge(dut.clk)
        valid.value = 0

    async def tune(**gains):
        await offer(dut.tune_data, dut.tune_valid, dut.tune_ready, word(**gains))
        model.tune(word(**gains))

    async def control(error):
        await offer(dut.s_axis_tdata, dut.s_axis_tvalid, dut.s_axis_tready, error)
        await RisingEdge(dut.m_axis_tvalid)
        await RisingEdge(dut.clk)
        drive = dut.m_axis_tdata.value.to_signed()
        assert drive == model.run([error])[0]
        return drive

    await tune(kp=2, ki=5000, kd=2e-5)
    plant, drive = 0.0, 0
    for setpoint in SETPOINTS:
        drives, before = [], drive
        for _ in range(HOLD):
            drives.append(drive := await control(setpoint - round(plant)))
            plant += (drive - plant) / 8
        if LOW < setpoint < HIGH:
            assert before in (LOW, HIGH) and drives[0] != before
            assert abs(plant - setpoint) < 1
        else:
            assert set(drives[-40:]) == {max(LOW, min(setpoint, HIGH))}
    assert dut.saturated.value == 1

    for _ in range(20):
        drive = await control(0)
    await tune(kp=16, ki=100, kd=2e-3)
    assert await control(0) == drive
