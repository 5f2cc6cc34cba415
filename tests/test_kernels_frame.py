"""The dispatch, and the colour and motion kernels against their torch twins."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from ungrain import kernels
from ungrain.colour import Encoding, subtract_noise, to_working
from ungrain.grid import padded_size
from ungrain.kernels import library
from ungrain.motion import motion_guide
from ungrain.warp import chain, inside, refine_flow, warp

FRAME_KERNELS = {"to_working", "subtract_noise", "warp", "refine_flow", "chain", "inside", "motion_guide"}
PLATE_SIZES = [(1, 1), (2, 3), (1, 40), (37, 1), (7, 15), (16, 16), (33, 17), (71, 131)]
PLANE_SIZES = [(8, 8), (8, 68), (36, 12), (76, 132)]
ENCODINGS = [Encoding(True, 1.7), Encoding(False)]


@pytest.fixture(params=library.runnable_instruction_sets())
def instruction_set(request, monkeypatch):
    monkeypatch.setenv(library.SWITCH, "1")
    assert set(kernels.status().kernels) >= FRAME_KERNELS, kernels.status()
    monkeypatch.setenv(library.SWITCH, request.param)
    if kernels.status().instruction_set != request.param:
        pytest.skip("the library was built for the host alone")


@pytest.fixture(autouse=True)
def seeded_with_kernels(monkeypatch):
    monkeypatch.delenv(library.SWITCH, raising=False)
    torch.manual_seed(0)


def with_extremes(values, extremes):
    picks = torch.tensor(extremes)[torch.randint(len(extremes), values.shape)]
    return torch.where(torch.rand(values.shape) < 0.03, picks, values)


def make_plate(size, extreme=False):
    plate = torch.rand(2, *size, 3) ** 3 - 0.02
    plate = with_extremes(plate, [1e30, -1e30, 3e38, 5000.0, -7.0, 1e-30, 0.0]) if extreme else plate
    plate[0, : size[0] // 3] = 0
    plate[1, 5:14, 3:11] = 0
    plate[1, 20:26, 8:] = 0  # one row short of solid black
    return plate


def make_noise(size):
    return 0.03 * torch.randn(2, 3, *map(padded_size, size))


def make_flow(size, scale=3.0):
    return scale * torch.randn(2, 2, size[0] // 4, size[1] // 4)


def assert_agrees(function, *arguments, atol, rtol=0.0):
    torch.testing.assert_close(function(*arguments), function.reference(*arguments), atol=atol, rtol=rtol)


@pytest.mark.usefixtures("instruction_set")
class TestTwins:
    @pytest.mark.parametrize("encoding", ENCODINGS)
    @pytest.mark.parametrize("size", PLATE_SIZES)
    def test_to_working(self, size, encoding):
        assert_agrees(to_working, make_plate(size), encoding, atol=1e-6)
        plate = make_plate(size, extreme=True)
        expected = to_working.reference(plate, encoding)
        scale = 1 + expected.abs().amax(1, keepdim=True)
        assert ((to_working(plate, encoding) - expected).abs() <= 1e-6 * scale).all()

    @pytest.mark.parametrize("encoding", ENCODINGS)
    @pytest.mark.parametrize("size", PLATE_SIZES)
    def test_subtract_noise(self, size, encoding):
        assert_agrees(subtract_noise, make_plate(size), make_noise(size), encoding, 0.8, atol=1e-6)
        assert_agrees(subtract_noise, make_plate(size, True), make_noise(size), encoding, 0.8, atol=1e-5, rtol=1e-5)

    @pytest.mark.parametrize("encoding", ENCODINGS)
    def test_subtract_noise_leaves_exactly_what_it_should(self, encoding):
        size = (45, 70)
        plate, noise = make_plate(size, extreme=True), make_noise(size)
        assert torch.equal(subtract_noise(plate, noise, encoding, 0.0), plate)
        assert torch.equal(subtract_noise(plate, 0 * noise, encoding, 1.0), plate)
        result = subtract_noise(plate, noise, encoding, 1.0)
        assert not result[0, :15].any()
        assert not result[1, 5:14, 3:11].any()
        assert result[1, 20:26, 8:].all()

    @pytest.mark.parametrize("size", PLANE_SIZES)
    def test_warp(self, size):
        frames = [torch.randn(2, 3, *size) for _ in range(3)]
        flows = [
            make_flow(size),
            make_flow(size, 100).round(),
            with_extremes(make_flow(size), [1e30, -1e30, 3e9, -1e-9]),
        ]
        assert_agrees(warp, frames, flows, atol=3e-6)
        assert_agrees(warp, [with_extremes(frames[0], [1e30, -1e30])], flows[:1], atol=1e24)
        assert torch.equal(warp(frames[:1], [0 * flows[0]])[:, 0], frames[0])

    @pytest.mark.parametrize("size", PLANE_SIZES)
    @pytest.mark.parametrize("level", [0.0, 1e-4, 1.0, 1e4])
    def test_refine_flow(self, size, level):
        target = level * torch.rand(2, 1, *size)
        warped = target + 0.1 * level * torch.randn_like(target)
        assert_agrees(refine_flow, target, warped, make_flow(size), atol=1e-4)
        assert_agrees(refine_flow, target, warped, make_flow(size) + 5000, atol=1e-2)

    @pytest.mark.parametrize("size", PLANE_SIZES)
    def test_chain_and_inside(self, size):
        flow = with_extremes(make_flow(size), [1e30, -1e30, 500.0])
        assert_agrees(chain, flow, make_flow(size), atol=1e-4, rtol=1e-6)
        assert_agrees(inside, flow, atol=1e-5)

    @pytest.mark.parametrize("size", PLANE_SIZES)
    def test_motion_guide(self, size):
        assert_agrees(motion_guide, with_extremes(torch.rand(2, 3, *size), [1e4, -1e4, -0.1]), atol=0)

    def test_flow_that_is_not_a_number_spoils_only_its_cell(self):
        frame, flow = torch.rand(2, 1, 32, 80), make_flow((32, 80))
        flow[0, :, 2, 3], flow[1, :, 4, 9] = torch.nan, torch.inf
        assert (~warp([frame], [flow]).isfinite()).sum() <= 2 * 16
        assert (~chain(flow, make_flow((32, 80))).isfinite()).sum() == 2 * 2

    def test_crops_and_transposes(self):
        plate, noise = torch.rand(2, 50, 60, 4)[:, 3:40, 5:46, :3], torch.randn(2, 3, 60, 60)[..., 4:44, 8:52]
        assert_agrees(to_working, plate, ENCODINGS[0], atol=1e-6)
        assert_agrees(to_working, plate.transpose(1, 2), ENCODINGS[0], atol=1e-6)
        assert_agrees(subtract_noise, plate, noise, ENCODINGS[0], 1.0, atol=2e-5)
        flow = torch.randn(2, 10, 11, 2).movedim(-1, 1)
        assert_agrees(warp, [noise], [flow], atol=3e-6)
        assert_agrees(warp, [noise[:1, :1].expand(2, 3, -1, -1)], [flow], atol=3e-6)
        assert_agrees(refine_flow, noise[:, :1], noise[:, 1:2], flow, atol=1e-4)


def run_every_kernel(plate, flow):
    planes = to_working(plate, ENCODINGS[0])
    warped = warp([planes], [chain(flow, flow)])[:, 0]
    refined = refine_flow(planes[:, :1], warped[:, :1], flow)
    return subtract_noise(plate, planes - warped, ENCODINGS[0], 1.0), refined, inside(refined), motion_guide(planes)


def test_results_depend_on_neither_the_thread_count_nor_other_callers():
    inputs = [(make_plate((203, 301)), make_flow((204, 304))) for _ in range(4)]
    try:
        kernels.set_threads(1)
        expected = [run_every_kernel(*pair) for pair in inputs]
        kernels.set_threads(5)
        with ThreadPoolExecutor(4) as pool:
            results = list(pool.map(lambda pair: run_every_kernel(*pair), inputs * 3))
    finally:
        kernels.set_threads(os.cpu_count())
    torch.testing.assert_close(results, expected * 3, atol=0, rtol=0)


@dataclass
class Nested:
    tensors: list[torch.Tensor]


@pytest.fixture
def ran_in_torch():
    """Call a stand-in for `inside`, whose second argument its kernel would not take."""

    @kernels.has_kernel
    def inside(flow, extra):
        return True

    def call(flow, extra=None):
        try:
            return inside(flow, extra=extra)
        except TypeError:
            return False

    return call


def test_dispatch(ran_in_torch):
    flow = make_flow((8, 8))
    learned = torch.nn.Parameter(flow)
    assert not ran_in_torch(flow, Nested([flow]))
    for other in (flow.double(), flow.to("meta"), flow[:0], learned):
        assert ran_in_torch(other)
        assert ran_in_torch(flow, Nested([flow, other]))
    with torch.no_grad():
        assert not ran_in_torch(learned)
    with FakeTensorMode() as mode:
        assert ran_in_torch(mode.from_tensor(flow))


def test_function_without_a_kernel_runs_in_torch():
    assert kernels.has_kernel(torch.neg)(torch.ones(1)) == -1


def test_torch_compile_traces_the_torch_function():
    flow = make_flow((16, 16))
    assert torch.equal(torch.compile(inside, backend="eager", fullgraph=True)(flow), inside.reference(flow))


@pytest.mark.parametrize("switch", ["0", "mmx"])
def test_switch(monkeypatch, ran_in_torch, switch):
    monkeypatch.setenv(library.SWITCH, switch)
    assert ran_in_torch(make_flow((8, 8)))
    assert kernels.status().kernels == ()
    assert library.SWITCH in str(kernels.status())
    assert kernels.empty((2, 3)).shape == (2, 3)


@pytest.mark.parametrize(("content", "reason"), [(None, "has not been built"), (b"damaged", "cannot load")])
def test_missing_or_damaged_library_falls_back(monkeypatch, tmp_path, ran_in_torch, content, reason):
    if content:
        (tmp_path / library._FILE).write_bytes(content)
    monkeypatch.setattr(kernels, "__path__", [str(tmp_path)])
    monkeypatch.setattr(library, "_load", library._load.__wrapped__)
    assert reason in kernels.status().reason
    assert ran_in_torch(make_flow((8, 8)))


def test_halide_error_becomes_an_exception():
    with pytest.raises(RuntimeError, match=r"kernel subtract_encoded: .*noise"):
        subtract_noise(make_plate((20, 20)), make_noise((8, 8)), Encoding(False), 1.0)


@pytest.mark.skipif(sys.platform != "linux", reason="needs an address-space limit")
def test_failed_allocation_in_a_pipeline_becomes_a_memory_error():
    script = """
import resource, torch
from ungrain.kernels.library import load, run
load()
luma, flow = torch.empty(16384).expand(16384, -1), torch.empty(2, 4096, 4096)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**25, used + 2**25))
try:
    run("refine_flow", luma, luma, flow, flow)
except MemoryError as error:
    print(error)
"""
    child = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert child.stdout.startswith("kernel refine_flow: Out of memory")


def test_empty_recycles_only_what_nothing_views():
    with pytest.raises(MemoryError):
        kernels.empty((2**30, 2**28))
    first = kernels.empty((300, 301))
    address, view = first.data_ptr(), first[5:]
    del first
    second = kernels.empty((300, 301))
    assert second.data_ptr() != address
    del view
    assert kernels.empty((300, 301)).data_ptr() == address
