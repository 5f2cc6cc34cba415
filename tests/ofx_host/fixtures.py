"""What the plug-in's tests share. A worker takes seconds to start, so most tests use one host."""

from types import SimpleNamespace

import pytest

import ungrain
from ofx_host import Host, install
from ofx_host.shots import encoded, noisy_clip


@pytest.fixture(scope="session")
def ofx_shot():
    clip = noisy_clip()
    frames = dict(enumerate(clip, 1001))
    profile = ungrain.analyze(frames, frame=1004)  # not the frame that the automatic profile takes
    session = ungrain.Session(frames, profile=profile)
    clean = {frame: session.denoise(frame) for frame in frames}
    return SimpleNamespace(clip=clip, profile=profile, stored=encoded(profile), clean=clean)


@pytest.fixture(scope="session")
def ofx_shared_host(tmp_path_factory):
    with Host(install(tmp_path_factory.mktemp("plug-ins") / "Jürgen's #1 = 100% $HOME")) as host:
        yield host


@pytest.fixture
def host(ofx_shared_host):
    yield ofx_shared_host
    ofx_shared_host.destroy_nodes()
